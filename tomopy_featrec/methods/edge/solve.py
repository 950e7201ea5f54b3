"""The default method: solve for the sharp gradient field v, then filter it into each feature.

It minimises  1/2 |R v - d|²_W + c/2 |v - curl-free part of v|² + lam λ₀ Σ w |v| + Σ (t · v)²,
where d is the data's gradient, W weights along the detector (``data``), and the weights w and
directions t are refitted to v as it goes (``prior``). At the weight λ₀, v is zero.
"""

from collections.abc import Sequence

import numpy as np

from ...features.kernels import Kernel
from ...solver.fista import Stopping, fista
from ..batch import Batch, Outcome, Solve
from .data import EdgeData
from .gradient_field import CurlPenalty, FeatureFilter
from .prior import EdgePrior
from .shading import smooth_staircases

_LAM_OVER_NOISE, _LEAST_LAM = 2.55, 0.009
_CURL_SHARE = 0.5  # c times the step
# With the curl term, and a power method that is 10 % short, the step stays below FISTA's 4 / 3L.
_STEP_MARGIN = 1.35
_EASING, _REFIT_EVERY, _MOST_ITERATIONS = 50, 10, 500
_NOISY = 0.03  # back-projected noise, of the vanishing weight, from which coarse curl matters
_SHRINKAGE_BLUR = 0.02  # the variance in pixels² by which the penalty widens a clean edge


class _Problem:
    def __init__(self, batch: Batch, wedge: float) -> None:
        self.data = EdgeData(batch)
        automatic = np.hypot(_LAM_OVER_NOISE * self.data.noise, _LEAST_LAM)
        pairs = zip(batch.sinograms, automatic, strict=True)
        self.lam = np.array([batch.tuning.weight(sinogram, lam) for sinogram, lam in pairs])
        self._first_lam = np.maximum(self.lam, 0.05 - 0.03 * wedge)
        self._easing = min(_EASING, 0.7 * (batch.tuning.num_iter or np.inf))
        self._step = 1 / (_STEP_MARGIN * self.data.lipschitz())
        self._prior = EdgePrior(batch, wedge)
        is_incomplete = wedge > 0 or batch.is_truncated
        self._curl = CurlPenalty(batch, all_scales=(self.data.noise > _NOISY) | is_incomplete)

    def step(self, iteration: int, current: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
        # A large weight clears the streaks quickly; it then eases down to the wanted one.
        eased = min(1, iteration / self._easing)
        lam = self.lam**eased * self._first_lam ** (1 - eased)
        if iteration and iteration % _REFIT_EVERY == 0:
            self._prior.learn(current, lam, scratch=out)
        self.data.gradient(ahead, out)
        stream = self._curl.stream_function(ahead)
        threshold = self._step * lam * self.data.vanishing
        self._prior.descend_and_shrink(ahead, stream, out, self._step, _CURL_SHARE, threshold)


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return the maps of all kernels from one solve."""
    # From 0 with a gap of up to 10° to 1 with one of 55° or more.
    wedge = float(np.interp(180 - np.rad2deg(batch.sinograms[0].coverage), [10, 55], [0, 1]))
    problem, field = _Problem(batch, wedge), batch.new_images(2)
    noise = problem.data.noise
    # Edges that no view saw creep into place: they need many iterations and all the momentum.
    least = round(75 + 275 * wedge)
    # Changes far below the noise are not worth waiting for.
    stopping = Stopping(least, _MOST_ITERATIONS, 0.002 + 0.05 * noise)
    stopping = stopping.or_exactly(batch.tuning.num_iter)
    runs = fista(problem, field, stopping, batch.team, batch.report, restart_from=least)
    np.stack([run.solution for run in runs], axis=2, out=field)
    smooth_staircases(batch, field)
    field += problem.data.texture(field, problem.lam < 1)
    to_maps = FeatureFilter(field.shape[:2], kernels)

    def finish(index: int) -> Outcome:
        # Noise makes an edge's place uncertain, and the best estimate is blurred by as much.
        maps = to_maps(field[:, :, index], variance=noise[index] - _SHRINKAGE_BLUR)
        run = runs[index]
        return Outcome(maps, [Solve(run.changes, run.converged, float(problem.lam[index]))])

    return batch.team.map(finish, range(len(runs)))
