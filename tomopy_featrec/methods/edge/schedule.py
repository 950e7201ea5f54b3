"""The iteration, and the schedule of its weight and momentum."""

from collections.abc import Sequence

import numpy as np

from ...solver.fista import Run, Stopping, fista
from ..batch import Batch
from . import constants as c
from .bounds import prices
from .data import EdgeData
from .evidence import Evidence
from .prior import EdgePrior
from .stencils import Axes


def iterate(
    batch: Batch,
    data: EdgeData,
    evidence: Sequence[Evidence],
    lams: np.ndarray,
    signs: np.ndarray,
    start: np.ndarray,
) -> list[Run]:
    """Return each slice's potential, for the weights ``lams``. ``signs`` is 0 for no bounds."""
    problem = _Problem(batch, data, evidence, lams / (1 - lams), signs)
    tolerance = c.TOLERANCE + c.TOLERANCE_OVER_NOISE * np.array([one.noise for one in evidence])
    stopping = Stopping(problem.planned, problem.planned, tolerance)
    return fista(problem, start[..., None], stopping, batch.team, batch.report, problem.momentum)


class _Problem:
    """One iteration, with each slice's weight at its own place in the schedule."""

    def __init__(
        self,
        batch: Batch,
        data: EdgeData,
        evidence: Sequence[Evidence],
        weights: np.ndarray,
        signs: np.ndarray,
    ) -> None:
        tuned, first = c.PRIORS[batch.ndim], evidence[0]
        self._moved = batch.moved
        self._weights, self._slope = weights, batch.new_images()
        self._fine = data.merged(c.FINE_SMEAR)
        self._coarse = self._fine.merged(c.COARSE_SMEAR)
        self._contrast = np.array([one.contrast for one in evidence])
        axes = Axes(self._slope.shape, batch.ndim)
        radius = np.array([one.radius for one in batch.sinograms])
        cut_off = np.array([one.is_truncated * one.cut_off for one in batch.sinograms])
        self._prior = EdgePrior(axes, self._contrast, radius, cut_off, batch.team)
        self._is_signed = signs != 0
        self._prices = prices(batch, signs) if first.wedge and signs.any() else None
        sparsity = batch.sinograms[0].columns / (8 * first.views)
        count = tuned.iterations * sparsity**c.ITERATIONS_BY_SPARSITY
        count *= tuned.wedge_iterations**first.wedge * tuned.overhang_iterations**batch.is_truncated
        count *= c.SHORT_ITERATIONS**first.shortness
        usual = tuned.lam_over_noise * c.USUAL_NOISE
        counts = count * (np.maximum(weights, tuned.least_lam) / usual) ** c.ITERATIONS_BY_LAM
        counts = np.clip(np.ceil(counts), c.FEWEST_ITERATIONS, c.MOST_ITERATIONS).astype(int)
        # The count is fixed beforehand, so that all slabs of a volume do the same.
        self.planned = np.full_like(counts, batch.tuning.num_iter or counts)
        refits = np.rint(c.COARSE_SHARE * self.planned / c.REFIT_EVERY)
        self._coarse_until = c.REFIT_EVERY * refits * (self._coarse is not self._fine)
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
        self._moved(float(progress.min()))
        eased = np.minimum(1, progress / c.EASING)
        weights = self._weights**eased * np.maximum(self._weights, c.FIRST_LAM) ** (1 - eased)
        is_coarse = iteration < self._coarse_until
        coarse, fine = (one.step * one.weight for one in (self._coarse, self._fine))
        stiffness = np.where(is_coarse, coarse, fine)
        if iteration % c.REFIT_EVERY == 0:
            self._prior.reweight(current, weights, stiffness)
        point, spare = ahead.reshape(self._slope.shape), out.reshape(self._slope.shape)
        (self._coarse if is_coarse.all() else self._fine).slope(point, self._slope)
        if is_coarse.any() and not is_coarse.all():
            self._coarse.slope(point, spare)
            np.copyto(self._slope, spare, where=is_coarse)
        is_bounded = self._is_signed & (progress < c.SIGNED_SHARE)
        if self._prices is not None:
            unit = is_bounded * stiffness * weights * self._contrast
            self._slope += np.multiply(self._prices, unit.astype(np.float32), out=spare)
        floor = np.where(is_bounded, 0, -np.inf)
        self._prior.proximal_step(ahead, self._slope, stiffness * weights, floor, out)
