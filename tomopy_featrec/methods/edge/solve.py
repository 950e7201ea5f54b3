"""The default method: solve for the sharp gradient field v, then filter it into each feature.

v is kept free of curl by carrying its potential f, which also takes one projection instead of one
for each component. It minimises

    1/2 |blur R f - y|²_W  +  λ Σ w |v|  +  Σ |v along the edge|²,    v = ∇f,

where W compares rays along the detector (``data``), and the weights w and the edges are refitted to
v as it goes (``prior``). In a volume ∇ has three components, which couples the slices.
"""

from collections.abc import Sequence

import numpy as np

from ...features.kernels import Kernel
from ...solver.fista import Run, Stopping, fista
from ..batch import Batch, Outcome, Solve
from . import constants as c
from .data import EdgeData
from .evidence import Evidence, of_each_slice
from .finish import add_texture, smooth_staircases
from .maps import FeatureFilter
from .prior import EdgePrior
from .start import starting_image


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return the maps of all kernels from one solve."""
    evidence = [batch.volume] * len(batch.sinograms) if batch.volume else of_each_slice(batch)
    tuned = c.PRIORS[batch.ndim]
    lams = np.array([batch.tuning.weight(_automatic_lam(one, tuned)) for one in evidence])
    is_air = np.array([batch.tuning.leaves_blank(one) for one in batch.sinograms])
    blank = is_air | (lams >= 1)
    image, solves = _potential(batch, evidence, lams, blank)
    image *= np.where(blank, 0, [one.sign or 1 for one in evidence]).astype(np.float32)
    to_maps = FeatureFilter(image, kernels)

    def finish(index: int) -> Outcome:
        changes, converged = solves[index]
        lam = 1.0 if is_air[index] and batch.ndim == 2 else float(lams[index])
        maps = to_maps(index, evidence[index].softness - tuned.sharpening)
        return Outcome(maps, [Solve(changes, converged, lam)])

    return batch.team.map(finish, batch.kept)


def _automatic_lam(evidence: Evidence, tuned: c.Prior) -> float:
    noise = c.USUAL_NOISE * (evidence.noise / c.USUAL_NOISE) ** tuned.noise_power
    odds = float(np.hypot(tuned.lam_over_noise * noise * (1 - evidence.wedge / 3), tuned.least_lam))
    return odds / (1 + odds)


def _potential(
    batch: Batch, evidence: Sequence[Evidence], lams: np.ndarray, blank: np.ndarray
) -> tuple[np.ndarray, list[tuple[tuple[float, ...], bool]]]:
    data = EdgeData(batch, evidence, blank.tolist())
    runs = _iterate(batch, data, evidence, np.where(lams < 1, lams, 0.5))
    image = np.stack([run.solution[..., 0] for run in runs], axis=2, out=batch.new_images())
    smooth_staircases(batch, image)
    add_texture(batch, data, evidence, image)
    return image, [(run.changes, run.converged) for run in runs]


def _iterate(
    batch: Batch, data: EdgeData, evidence: Sequence[Evidence], lams: np.ndarray
) -> list[Run]:
    problem = _Problem(batch, data, evidence, lams / (1 - lams))
    tolerance = c.TOLERANCE + c.TOLERANCE_OVER_NOISE * np.array([one.noise for one in evidence])
    stopping = Stopping(problem.planned, problem.planned, tolerance)
    start = starting_image(batch, data)[..., None]
    return fista(problem, start, stopping, batch.team, batch.report, problem.momentum)


class _Problem:
    """One iteration, with each slice's weight at its own place in the schedule."""

    def __init__(
        self, batch: Batch, data: EdgeData, evidence: Sequence[Evidence], weights: np.ndarray
    ) -> None:
        tuned, first = c.PRIORS[batch.ndim], evidence[0]
        self._data, self._weights, self._slope = data, weights, batch.new_images()
        self._prior = EdgePrior(batch, np.array([one.contrast for one in evidence]))
        self._is_signed = np.array([one.sign != 0 for one in evidence])
        sparsity = batch.sinograms[0].columns / (8 * first.views)
        count = tuned.iterations * sparsity**c.ITERATIONS_BY_SPARSITY
        count *= tuned.wedge_iterations**first.wedge * tuned.overhang_iterations**batch.is_truncated
        usual = tuned.lam_over_noise * c.USUAL_NOISE
        counts = count * (np.maximum(weights, tuned.least_lam) / usual) ** c.ITERATIONS_BY_LAM
        counts = np.clip(np.ceil(counts), c.FEWEST_ITERATIONS, c.MOST_ITERATIONS).astype(int)
        # The count is fixed beforehand, so that all slabs of a volume do the same.
        self.planned = np.full_like(counts, batch.tuning.num_iter or counts)
        unseen = max(first.wedge, batch.is_truncated) * (batch.ndim == 3)
        self._settling = c.SETTLING + (c.SLAB_SETTLING - c.SETTLING) * unseen
        is_cut = batch.is_truncated and batch.ndim == 3
        over_lam = c.CUT_FRICTION_OVER_LAM if is_cut else c.FRICTION_OVER_LAM
        self._friction = np.maximum(c.FRICTION / counts, over_lam * weights)

    def momentum(self, iteration: int) -> np.ndarray:
        """Return the most momentum. Too much of it would pile up the proximal maps' errors."""
        settling = c.LEAST_MOMENTUM + (1 - iteration / self.planned) / self._settling
        return np.clip(np.minimum(1 - self._friction, settling), c.LEAST_MOMENTUM, 1)

    def step(self, iteration: int, current: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
        progress = iteration / self.planned
        eased = np.minimum(1, progress / c.EASING)
        weights = self._weights**eased * np.maximum(self._weights, c.FIRST_LAM) ** (1 - eased)
        stiffness = self._data.step * self._data.weight
        if iteration % c.REFIT_EVERY == 0:
            self._prior.learn(current, weights, stiffness)
        self._data.slope(ahead.reshape(self._slope.shape), self._slope)
        floor = np.where(self._is_signed & (progress < c.SIGNED_SHARE), 0, -np.inf)
        self._prior.step(ahead, self._slope, stiffness * weights, floor, out)
