"""Reconstruct the image f under a prior on its gradient. The features are filtered from it later.

The method minimises

    1/2 |A f - y|²_W  +  λ Σ w |∇f|  +  Σ |∇f along the edge|²,

where A is the forward model, W weights the residual along the detector, and the weights w and the
directions of the edges are refitted to f as it goes. In a volume ∇ also runs across the slices.

The image that comes back is not that minimiser itself:

- The iteration stops at a planned count, and its weight eases down on the way (``schedule``).
- For most of the way f is kept to one sign, and away from where the rays saw air (``support``).
- A sample that is far wider than the detector is first solved in coarse pixels (``outside``).
- Close views are merged (``merging``), and the residual is relieved of likely stripes.
- Afterwards staircases are smoothed, and texture is put back from the residual (``finish``).
"""

from collections.abc import Sequence

import numpy as np

from ...faults.stripes.in_residual import with_fitted_stripes
from ...features.kernels import Kernel
from ...sinogram.centring import on_real_detector
from ...sinogram.misfit import Fit
from ...sinogram.sinogram import Sinogram
from ...solver.fista import Convergence, fista
from ..batch import Batch, Solution
from . import constants as c
from .data_term import EdgeDataTerm, data_term_for
from .finish import add_texture, smooth_staircases
from .merging import with_merged_views
from .outside import coarse_batch, take_off_outside
from .planning import sample_of, wedge_share
from .prior import EdgePrior
from .schedule import ScheduledPrior, schedule_for
from .start import starting_images
from .stencils import Axes
from .support import has_turned_negative, support_penalty
from .views import nearest_fitted_columns, weighted_views


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each lane's image, which serves all kernels."""
    signs = _signs(batch)
    data_term, start = _data_term_and_start(batch, signs)
    images, convergence, bounded = _iterate(batch, data_term, start, signs)
    del start
    smooth_staircases(batch, images)
    residuals = data_term.residual(images)

    stripes = data_term.stripes.certain * signs
    sinograms = batch.team.map(
        lambda lane: with_fitted_stripes(batch.sinograms[lane], stripes[:, lane]), batch.lanes
    )

    def assess(lane: int) -> tuple[np.ndarray | None, Fit | None, bool]:
        if not signs[lane]:
            return None, None, False
        sinogram, sample = sinograms[lane], sample_of(batch.plans[lane])
        residual = on_real_detector(sinogram, signs[lane] * residuals[..., lane])
        used = sinogram.used_views
        residual[used] = residual[used][:, nearest_fitted_columns(sinogram, batch.plans[lane])]
        has_sign = bool(sample.sign and sample.level_is_known)
        is_negative = has_sign and has_turned_negative(images[..., lane], sample.contrast)
        return (
            residual,
            Fit.of_views(sinogram, residual, is_negative),
            bounded[lane] and is_negative,
        )

    # The texture comes from the residual, so it would hide how badly the views are predicted.
    assessed = batch.team.map(assess, batch.lanes)
    add_texture(batch, data_term.views.weights, residuals, images)

    def solution(lane: int) -> list[Solution]:
        plan, (residual, fit, violates_bounds) = batch.plans[lane], assessed[lane]
        found = Solution(
            sinograms[lane],
            plan,
            images[..., lane] * signs[lane],
            residual,
            fit,
            plan.lam,
            changes=convergence[lane].changes,
            converged=convergence[lane].converged,
            is_empty=not signs[lane],
            is_bounded=bool(bounded[lane]),
            violates_bounds=bool(violates_bounds),
            # The forward model holds the sample's blur, so the image is sharper than the sample.
            remaining_blur=sample_of(plan).blur_variance - c.PRIORS[plan.ndim].widening,
        )
        return [found]

    return batch.team.map(solution, batch.lanes)


def _signs(batch: Batch) -> np.ndarray:
    """Return the factor that makes each lane's density positive, or 0 if the lane stays empty."""
    signs = [
        0 if plan.lam >= 1 or plan.tuning.skips(sinogram.estimates) else sample_of(plan).sign or 1
        for sinogram, plan in zip(batch.sinograms, batch.plans, strict=True)
    ]
    return np.array(signs, np.float32)


def _data_term_and_start(batch: Batch, signs: np.ndarray) -> tuple[EdgeDataTerm, np.ndarray]:
    """A sample that is wider than the grid is first solved in coarse pixels."""
    views = weighted_views(batch, signs)
    if batch.plans[0].outside:
        coarse = coarse_batch(batch)
        images, _, _ = _iterate(coarse, *_data_term_and_start(coarse, signs), signs)
        start = take_off_outside(batch, coarse, images, views.values)
    else:
        start = starting_images(batch, views)
    return data_term_for(batch, views), start


def _iterate(
    batch: Batch, data_term: EdgeDataTerm, start: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, list[Convergence], np.ndarray]:
    """Return the images, how they converged, and in which lanes the bounds were applied."""
    plans, plan = batch.plans, batch.plans[0]
    bounded = np.array([plan.is_bounded for plan in plans]) & (signs != 0)
    needs_support = wedge_share(plan.geometry) and bounded.any()
    edge_prior = EdgePrior(
        Axes(start.shape, coupled=plan.ndim),
        contrast=np.array([sample_of(plan).contrast for plan in plans]),
        radius=np.array([sinogram.field_of_view.radius for sinogram in batch.sinograms]),
        truncation=np.array([_truncation(sinogram) for sinogram in batch.sinograms]),
        team=batch.team,
    )
    support = support_penalty(batch, signs * bounded) if needs_support else None
    prior, schedule = ScheduledPrior(edge_prior, plans, bounded, support), schedule_for(plans)
    longest = max(plan.iterations for plan in plans)

    def report(lane: int, iteration: int, change: float) -> None:
        batch.report(lane, iteration, change, iteration / longest)

    merged = with_merged_views(batch, data_term)
    return *fista(merged, prior, start, schedule, batch.team, report), bounded


def _truncation(sinogram: Sinogram) -> float:
    """Return the mean line integral at the end of the detector that cuts off more of the sample."""
    field = sinogram.field_of_view
    ends = abs(sinogram.values[sinogram.used_views][:, [0, -1]]).mean(axis=0)
    return float(ends[field.outer_ends].max()) * field.is_truncated
