"""A run on arrays in memory, as ``reconstruct`` and TomoPy's chunks ask for it."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np

from ..arguments.options import Options
from ..arguments.physics import exposure_of
from ..calibration.rows import Screenings
from ..edges.detectors import Detector
from ..edges.levels import Levels, new_levels
from ..edges.linking import LINKING_PLANES, link_in_place, linked_slice
from ..edges.maps import slice_thresholds
from ..edges.thresholds import levels_over_time
from ..inspection.geometry_check import cause_of, cause_over_time, typical_row
from ..machine.team import Team
from ..sinogram.angles import has_several_turns
from ..sinogram.binning import at_most, shrunk
from ..sinogram.raw import WIDEST_GAP, SinogramStack, widened
from ..sinogram.sinogram import Sinogram
from .blocks import cut
from .context import RunContext
from .reports import SolveReport, one_for_each_slice, records_of
from .retrieval import Retrieval, RetrievedStack
from .scheduler import local_workers, run_blocks
from .task import Task
from .window_tasks import WindowTasks
from .windows import Series

_FEWEST_ITERATIONS = 10  # before which a solve predicts badly whatever the views are


def reconstruct_into(
    outputs: Sequence[np.ndarray],
    stack: SinogramStack,
    options: Options,
    context: RunContext,
    init: np.ndarray | None,
    retrieval: Retrieval | None,
) -> tuple[Task, list[SolveReport]]:
    """Fill the record, and for each feature an array ``(steps, components, slices, ...)``.

    A still sample has one step. ``init`` has a start value for each step, or one for all. Return
    the first calibrated task, and a report on each solve.
    """
    stack = replace(stack, exposure_angle=exposure_of(options.exposure_angle, stack.theta))
    series = Series.of(options, stack.theta.size)
    wanted, steps = (series.wanted, range(len(series.counts))) if series else ([None], [None])
    task = Task(
        RetrievedStack(stack, retrieval) if retrieval else stack,
        options,
        outputs[0].shape[3:],
        Screenings(options.mends),
        init=None if init is None else dict(zip(steps, cycle(init))),
        outputs={step: [output[k] for output in outputs] for k, step in enumerate(wanted)},
        assessed=() if options.record is None else stack.rows,
        thresholds_by_slice=options.ndim != 3 and series is None,
    )
    tasks, reports = WindowTasks(task, series, context), []
    levels = [{step: new_levels(len(stack.rows)) for step in wanted} for _ in outputs]
    work = ((own, block) for own in tasks for block in cut(own, context).blocks)
    with local_workers(context, cut(tasks.first, context).workers) as workers:
        for _, block, results in run_blocks(work, workers):
            rows = slice(block.start - stack.first, block.stop - stack.first)
            for result in results:
                reports += result.reports
                for whole, own in zip(levels, result.levels, strict=True):
                    if own is not None:
                        whole[result.timestep][rows] = own
    for request, output, tables in zip(options.requests, outputs, levels, strict=True):
        if request.feature.detector and not task.thresholds_by_slice:
            with closing(task.team(context, LINKING_PLANES * math.prod(task.shape))) as team:
                film, by_step = output[:, 0], list(tables.values())
                _link(request.feature.detector, film, by_step, options.ndim, team)
    # The record lists one method after another, in the order of the features.
    methods = [name for _, name in sorted({(r.entry.features, r.entry.method) for r in reports})]
    reports.sort(
        key=lambda r: (methods.index(r.entry.method), r.entry.timestep or 0, r.entry.slice)
    )
    if options.record is not None:
        options.record.extend(records_of(reports, options.ndim))
    return tasks.first, reports


def _link(
    detector: Detector, film: np.ndarray, tables: list[np.ndarray], ndim: int | None, team: Team
) -> None:
    """Turn the strengths of all time steps into edges, at thresholds that they share."""
    levels = levels_over_time(tables)
    for strengths in film:
        if ndim == 3:
            link_in_place(detector, strengths, levels, team)
            continue
        for image, own in zip(strengths, levels, strict=True):
            image[:] = linked_slice(image, *slice_thresholds(detector, Levels(*own)))


def lacks_edges(outputs: Sequence[np.ndarray], options: Options) -> bool:
    """Tell whether one of the outputs is an edge map without an edge."""
    pairs = zip(options.requests, outputs, strict=True)
    return any(request.feature.detector and not output.any() for request, output in pairs)


def why_views_do_not_fit(
    task: Task, stack: SinogramStack, reports: Sequence[SolveReport], cores: int
) -> str | None:
    """Return the warning for views that contradict their geometry, if these do."""
    options, rows = task.options, task.source.rows
    if options.num_iter is not None and options.num_iter < _FEWEST_ITERATIONS:
        return None
    step = task.wanted_timesteps[0]
    by_slice = one_for_each_slice(report for report in reports if report.entry.timestep == step)
    screenings = task.screenings.with_mend(options.screens_for_geometry)

    def frames(most_pixels: int, most_views: int) -> tuple[np.ndarray, np.ndarray]:
        views = at_most(np.arange(stack.theta.size), most_views)
        whole = (np.where(stack.measured[:, k], stack.values[:, k], 0) for k in views)
        return np.array([shrunk(frame, most_pixels) for frame in whole]), stack.theta[views]

    @cache
    def sinogram(row: int) -> Sinogram:
        read = task.source.read(widened(range(row, row + 1), WIDEST_GAP, rows))
        return screenings.slice(row, read.bridged_row(row) if options.ndim == 3 else read.row(row))

    fits = {row: (report.fit, report.largest) for row, report in by_slice.items() if report.fit}
    row = typical_row(fits)
    if row is None:
        return None
    cause = cause_of(
        fits[row][0], lambda: sinogram(row).by_timestep()[step], frames, options.is_series, cores
    )
    if options.is_series or has_several_turns(stack.theta):
        cause = cause_over_time(cause, sinogram(row))
    return cause.message(row) if cause else None
