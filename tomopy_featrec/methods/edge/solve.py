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
- The steps of a time series are solved together, with a prior over time too (``series``).
- Afterwards staircases are smoothed, and texture is put back from the residual (``finish``).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...faults.stripes.in_residual import with_fitted_stripes
from ...features.kernels import Kernel
from ...machine.memory import aligned_zeros
from ...sinogram.centring import on_real_detector
from ...sinogram.misfit import Fit
from ...sinogram.sinogram import Sinogram
from ...sinogram.timesteps import nearest_full_scans, usual_timestep
from ...solver.fista import Convergence, DataTerm, Prior, fista
from ..batch import Batch, Solution
from . import constants as c
from .data_term import EdgeDataTerm, column_offsets_for, data_term_for
from .finish import add_texture, smooth_staircases
from .merging import with_merged_views
from .outside import coarse_batch, take_off_outside
from .planning import plan_edge, sample_of, wedge_share
from .prior import EdgePrior
from .schedule import ScheduledPrior, schedule_for
from .series import SeriesDataTerm, SeriesPrior
from .start import starting_images
from .stencils import Axes
from .support import has_turned_negative, support_penalty
from .views import nearest_fitted_columns, weighted_views


class _Timestep(NamedTuple):
    """A batch with its data term, and the images from which its solve starts."""

    batch: Batch
    data_term: EdgeDataTerm
    images: np.ndarray


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each lane's image, which serves all kernels."""
    return solve_together([batch], kernels)[0]


def solve_together(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """The same for each time step of a series. The batches differ only in their views."""
    # A step without views would come between its neighbours, so it is left to itself.
    groups = [[k] for k, batch in enumerate(batches) if not _signs(batch).any()]
    groups.append([k for k in range(len(batches)) if [k] not in groups])
    solved: dict[int, list[list[Solution]]] = {}
    for group in filter(None, groups):
        steps, convergence = _iterate(_prepared([batches[k] for k in group]))
        for step in steps[1:]:  # the stripes are then those of each lane's own last images
            step.data_term.residual(step.images)
        solved |= {k: _finished(*step, convergence) for k, step in zip(group, steps, strict=True)}
    return [solved[k] for k in range(len(batches))]


def _finished(
    batch: Batch, data_term: EdgeDataTerm, images: np.ndarray, convergence: Sequence[Convergence]
) -> list[list[Solution]]:
    signs, bounded = _signs(batch), _bounded(batch)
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


def _bounded(batch: Batch) -> np.ndarray:
    return np.array([plan.is_bounded for plan in batch.plans]) & (_signs(batch) != 0)


def _prepared(batches: Sequence[Batch]) -> list[_Timestep]:
    """A sample that is wider than the grid is first solved in coarse pixels."""
    views = [weighted_views(batch, _signs(batch)) for batch in batches]
    if batches[0].plans[0].outside:
        coarse, _ = _iterate(_prepared([coarse_batch(batch) for batch in batches]))
        starts = [
            take_off_outside(batch, step.batch, step.images, own.values)
            for batch, step, own in zip(batches, coarse, views, strict=True)
        ]
    else:
        starts = _from_full_scans(batches) or list(map(starting_images, batches, views))
    stripes = column_offsets_for(batches)
    terms = (data_term_for(batch, views[k], stripes, k) for k, batch in enumerate(batches))
    return list(map(_Timestep, batches, terms, starts))


def _from_full_scans(batches: Sequence[Batch]) -> list[np.ndarray]:
    """Return for each step the image of the nearest full scan, if the series has one."""

    @cache
    def solved_alone(step: int) -> np.ndarray:
        batch = batches[step]
        plans = [plan_edge(replace(plan, timesteps=1), sample_of(plan)) for plan in batch.plans]
        alone = replace(batch, plans=plans, report=lambda *_: batch.team.checkpoint())
        return _iterate(_prepared([alone]))[0][0].images

    return list(map(solved_alone, nearest_full_scans([batch.grid.views for batch in batches])))


def _iterate(steps: list[_Timestep]) -> tuple[list[_Timestep], list[Convergence]]:
    """Return the steps with their solved images, and how each lane converged. Empty ``steps``."""
    batches, terms = (
        _with_one_schedule([step.batch for step in steps]),
        [step.data_term for step in steps],
    )
    first, start = batches[0], steps[0].images
    priors = [_prior(batch) for batch in batches]
    merged = list(map(with_merged_views, batches, terms))
    problem: tuple[DataTerm, Prior] = merged[0], priors[0]
    if len(steps) > 1:
        tall = aligned_zeros((len(steps) * len(start), *start.shape[1:]))
        start = np.concatenate([step.images for step in steps], out=tall)
        plans = [batch.plans for batch in batches]
        problem = SeriesDataTerm(merged), SeriesPrior(priors, plans, first.team)
    steps.clear()  # or their starting images would stay in memory
    longest = max(plan.iterations for plan in first.plans)

    def report(lane: int, iteration: int, change: float) -> None:
        first.report(lane, iteration, change, iteration / longest)

    schedule = schedule_for(_usual(batches).plans)
    images, convergence = fista(*problem, start, schedule, first.team, report)
    return list(map(_Timestep, batches, terms, np.split(images, len(batches)))), convergence


def _usual(batches: Sequence[Batch]) -> Batch:
    return batches[usual_timestep([batch.grid.views for batch in batches])]


def _with_one_schedule(batches: Sequence[Batch]) -> list[Batch]:
    """Give all time steps the iterations of the usual one."""
    counts = [plan.needed_iterations for plan in _usual(batches).plans]
    return [
        replace(
            batch,
            plans=[
                replace(plan, needed_iterations=count)
                for plan, count in zip(batch.plans, counts, strict=True)
            ],
        )
        for batch in batches
    ]


def _prior(batch: Batch) -> ScheduledPrior:
    plans, plan, bounded = batch.plans, batch.plans[0], _bounded(batch)
    edge_prior = EdgePrior(
        Axes((plan.grid.rows, plan.grid.columns, len(plans)), coupled=plan.ndim),
        contrast=np.array([sample_of(plan).contrast for plan in plans]),
        radius=np.array([sinogram.field_of_view.radius for sinogram in batch.sinograms]),
        truncation=np.array([_truncation(sinogram) for sinogram in batch.sinograms]),
        team=batch.team,
        dual_steps=c.SERIES_DUAL_STEPS if plan.timesteps > 1 else c.DUAL_STEPS,
    )
    needs_support = wedge_share(plan.geometry) and bounded.any()
    support = support_penalty(batch, _signs(batch) * bounded) if needs_support else None
    return ScheduledPrior(edge_prior, plans, bounded, support)


def _truncation(sinogram: Sinogram) -> float:
    """Return the mean line integral at the end of the detector that cuts off more of the sample."""
    field = sinogram.field_of_view
    ends = abs(sinogram.values[sinogram.used_views][:, [0, -1]]).mean(axis=0)
    return float(ends[field.outer_ends].max()) * field.is_truncated
