"""The iteration of ``edge``, from the views of one or more time steps to their images."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...machine.devices import Array
from ...preprocess.sinogram.sinogram import Sinogram
from ...preprocess.sinogram.timesteps import nearest_full_scans, usual_timestep
from ..batch import Batch
from ..solver.fista import Convergence, DataTerm, Prior, fista
from . import constants as c
from .data_term import EdgeDataTerm, column_offsets_for, data_term_for
from .mending import MendingDataTerm
from .outside import coarse_batch, take_off_outside
from .planning import plan_edge, sample_of, wedge_share
from .prior import EdgePrior
from .schedule import ScheduledPrior, schedule_for
from .series import SeriesDataTerm, SeriesPrior
from .start import starting_images
from .stencils import Axes
from .support import support_penalty
from .views import signs_of, weighted_views


class Timestep(NamedTuple):
    """A batch with its data term, and its images before or after the iteration."""

    batch: Batch
    data_term: EdgeDataTerm
    images: Array


def bounded_lanes(batch: Batch) -> np.ndarray:
    return np.array([plan.is_bounded for plan in batch.plans]) & (signs_of(batch) != 0)


def iterated(batches: Sequence[Batch]) -> tuple[list[Timestep], list[Convergence]]:
    """Return each time step with its images, and how each lane converged."""
    return _iterate(_prepared(batches))


def _prepared(batches: Sequence[Batch]) -> list[Timestep]:
    """Set up each step. A sample that is wider than the grid is first solved in coarse pixels."""
    views = [weighted_views(batch, signs_of(batch)) for batch in batches]
    if batches[0].plans[0].outside:
        coarse, _ = iterated([coarse_batch(batch) for batch in batches])
        starts = [
            take_off_outside(batch, step.batch, step.images, own.values)
            for batch, step, own in zip(batches, coarse, views, strict=True)
        ]
    else:
        starts = _from_full_scans(batches) or list(map(starting_images, batches, views))
    stripes = column_offsets_for(batches)
    terms = (data_term_for(batch, views[k], stripes, k) for k, batch in enumerate(batches))
    return list(map(Timestep, batches, terms, starts))


def _from_full_scans(batches: Sequence[Batch]) -> list[Array]:
    """Return for each step the image of the nearest full scan, if the series has one."""

    @cache
    def solved_alone(step: int) -> Array:
        batch = batches[step]
        plans = [plan_edge(replace(plan, timesteps=1), sample_of(plan)) for plan in batch.plans]
        return iterated([replace(batch.auxiliary(), plans=plans)])[0][0].images

    return list(map(solved_alone, nearest_full_scans([batch.grid.views for batch in batches])))


def _iterate(steps: list[Timestep]) -> tuple[list[Timestep], list[Convergence]]:
    """Run FISTA on all steps at once. This empties the list ``steps``."""
    batches = _with_one_schedule([step.batch for step in steps])
    terms = [MendingDataTerm(own, step.data_term) for own, step in zip(batches, steps, strict=True)]
    first, start, device = (
        batches[0].only(batches[0].slices),
        steps[0].images,
        batches[0].team.device,
    )
    priors = [_prior(batch) for batch in batches]
    problem: tuple[DataTerm, Prior] = terms[0], priors[0]
    if len(steps) > 1:
        tall = device.zeros((len(steps) * len(start), *start.shape[1:]))
        start = device.xp.concatenate([step.images for step in steps], out=tall)
        plans = [batch.only(batch.slices).plans for batch in batches]
        problem = SeriesDataTerm(terms), SeriesPrior(priors, plans, first.team)
    steps.clear()  # or their starting images would stay in memory
    longest = max(plan.iterations for plan in first.plans)

    def report(lane: int, iteration: int, change: float) -> None:
        first.report(lane, iteration, change, iteration / longest)

    schedule = schedule_for(_usual(batches).only(batches[0].slices).plans)
    images, convergence = fista(*problem, start, schedule, first.team, report)
    by_step = zip(terms, images.reshape(-1, *batches[0].shape), strict=True)
    return [Timestep(term.batch, term.exact, own) for term, own in by_step], convergence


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
    plan, bounded, slices = batch.plans[0], bounded_lanes(batch), list(batch.slices)
    plans, fields = batch.only(slices).plans, [row.field_of_view for row in batch.sinograms]
    radius = np.array([field.radius for field in fields])
    truncation = np.array([_truncation(sinogram) for sinogram in batch.sinograms])
    is_truncated = np.array([field.is_truncated for field in fields])
    if batch.grid.crosses_rows:  # a slice is then seen in many rows
        truncation[:], is_truncated[:] = truncation.max(), plan.geometry.is_truncated
    edge_prior = EdgePrior(
        Axes(batch.shape, coupled=plan.ndim),
        contrast=np.array([sample_of(plan).contrast for plan in plans]),
        radius=radius[slices] * (plan.geometry.radius_in_voxels / plan.geometry.radius),
        truncation=truncation[slices],
        team=batch.team,
        dual_steps=c.SERIES_DUAL_STEPS if plan.timesteps > 1 else c.DUAL_STEPS,
    )
    supported = bounded & (is_truncated | bool(wedge_share(plan.geometry)))
    support = support_penalty(batch, signs_of(batch) * supported) if supported.any() else None
    return ScheduledPrior(edge_prior, plans, bounded[slices], support, batch.team.device)


def _truncation(sinogram: Sinogram) -> float:
    """Return the mean line integral at the end of the detector that truncates the sample more."""
    field = sinogram.field_of_view
    if not sinogram.used_views.any():
        return 0.0
    ends = abs(sinogram.values[sinogram.used_views][:, [0, -1]]).mean(axis=0)
    return float(ends[field.outer_ends].max()) * field.is_truncated
