"""The default method: solve for the sharp gradient field v, then filter it into each feature.

It minimises  1/2 |R v - d|²_W + c/2 |v - curl-free part of v|² + lam λ₀ Σ w |v| + Σ (t · v)²,
where d is the data's gradient, W weights along the detector (``edge_data``), and the weights w and
directions t are refitted to v as it goes (``edge_prior``). At the weight λ₀, v is zero.
"""

from collections.abc import Sequence

import numpy as np

from ..features.kernels import Kernel
from ..solver.fista import Stopping, fista
from .batch import Batch, Outcome, Solve
from .edge_data import EdgeData
from .edge_prior import EdgePrior, P
from .gradient_field import CurlPenalty, FeatureFilter

P.update(
    k=2.3,
    floor=0.005,
    curl=0.45,
    st=1.15,
    cont=0.06,
    ce=60,
    rw=20,
    ev=10,
    sh=0.03,
    fbn=1.0,
    least=80,
    most=400,
    tol=3e-3,
    rs=1000,
    tex=1,
)


class _Problem:
    def __init__(self, batch: Batch, shape: tuple[int, ...], most_iterations: int) -> None:
        self.data = EdgeData(batch)
        automatic = np.hypot(P["k"] * self.data.noise, P["floor"])
        self.lam = np.array(
            [batch.tuning.weight(*pair) for pair in zip(batch.sinograms, automatic, strict=True)]
        )
        self._step = 1 / (P["st"] * self.data.lipschitz())
        self._curl, self._prior = CurlPenalty(shape, batch.team), EdgePrior(shape, batch.team)
        self._easing = min(P["ce"], 0.7 * most_iterations)

    def step(self, iteration: int, current: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
        # A large weight clears the streaks quickly; it then eases down to the wanted one.
        eased = min(1, iteration / self._easing)
        lam = self.lam**eased * np.maximum(self.lam, P["cont"]) ** (1 - eased)
        if iteration >= P["rw"] and iteration % P["ev"] == 0:
            self._prior.learn(current, lam, scratch=out)
        self.data.gradient(ahead, out)
        stream = self._curl.stream_function(ahead)
        threshold = self._step * lam * self.data.vanishing
        self._prior.descend_and_shrink(ahead, stream, out, self._step, P["curl"], threshold)


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return the maps of all kernels from one solve."""
    field = batch.new_images(2)
    stopping = Stopping(P["least"], P["most"], P["tol"]).or_exactly(batch.tuning.num_iter)
    problem = _Problem(batch, field.shape, stopping.most)
    runs = fista(problem, field, stopping, batch.team, batch.report, P["rs"])
    np.stack([run.solution for run in runs], axis=2, out=field)
    field += problem.data.texture(field) * (problem.lam < 1)[:, None] * P["tex"]
    to_maps = FeatureFilter(field.shape[:2], kernels)

    def finish(index: int) -> Outcome:
        run, lam = runs[index], float(problem.lam[index])
        maps = to_maps(field[:, :, index], P["fbn"] * problem.data.noise[index] - P["sh"])
        return Outcome(maps, [Solve(run.changes, run.converged, lam)])

    return batch.team.map(finish, range(len(runs)))
