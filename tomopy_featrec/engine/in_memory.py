"""A run on arrays in memory, as ``reconstruct`` and TomoPy's chunks ask for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arguments.options import Options
from ..arguments.physics import exposure_of
from ..calibration.rows import Screenings
from ..edges.linking import link_in_place
from ..inspection.geometry_check import diagnose_typical_row
from ..sinogram.binning import at_most, shrunk
from ..sinogram.raw import WIDEST_GAP, SinogramStack, widened
from ..sinogram.sinogram import Sinogram
from .blocks import cut
from .context import RunContext
from .outputs import new_levels
from .reports import SolveReport, one_for_each_slice, records_of
from .retrieval import Retrieval, RetrievedStack
from .scheduler import local_workers, run_blocks
from .task import Task

_FEWEST_ITERATIONS = 10  # before which a solve predicts badly whatever the views are


def reconstruct_into(
    outputs: Sequence[np.ndarray],
    stack: SinogramStack,
    options: Options,
    context: RunContext,
    init: np.ndarray | None = None,
    retrieval: Retrieval | None = None,
) -> tuple[Task, list[SolveReport]]:
    """Fill an array ``(components, slices, rows, columns)`` for each feature, and the record.

    Return the calibrated task, and a report on each solve.
    """
    stack = replace(stack, exposure_angle=exposure_of(options.exposure_angle, stack.theta))
    task = Task(
        RetrievedStack(stack, retrieval) if retrieval else stack,
        options,
        outputs[0].shape[2:],
        Screenings(options.mends),
        init=init,
        outputs=outputs,
        assessed=() if options.record is None else stack.rows,
        thresholds_by_slice=options.ndim != 3,
    ).calibrated(context)
    blocks, count = cut(task, context)
    reports, levels = [], [new_levels(len(stack.rows)) for _ in outputs]
    with local_workers(context, count) as workers:
        for block, result in run_blocks(task, blocks, workers):
            reports += result.reports
            for whole, own in zip(levels, result.levels, strict=True):
                if own is not None:
                    whole[block.start - stack.first : block.stop - stack.first] = own
    for request, output, own in zip(options.requests, outputs, levels, strict=True):
        if request.feature.detector and not task.thresholds_by_slice:
            link_in_place(request.feature.detector, output[0], own)

    # The record lists one method after another, in the order of the features.
    methods = [name for _, name in sorted({(r.entry.features, r.entry.method) for r in reports})]
    reports.sort(key=lambda report: (methods.index(report.record.method), report.record.slice))
    if options.record is not None:
        options.record.extend(records_of(reports, options.ndim))
    return task, reports


def lacks_edges(outputs: Sequence[np.ndarray], options: Options) -> bool:
    """Tell whether one of the outputs is an edge map without an edge."""
    pairs = zip(options.requests, outputs, strict=True)
    return any(request.feature.detector and not output.any() for request, output in pairs)


def why_views_do_not_fit(
    task: Task, stack: SinogramStack, reports: Sequence[SolveReport]
) -> str | None:
    """Return the warning for views that contradict their geometry, if these do."""
    options, rows = task.options, task.source.rows
    if options.num_iter is not None and options.num_iter < _FEWEST_ITERATIONS:
        return None
    by_slice = one_for_each_slice(reports)
    screenings = task.screenings.with_mend(options.screens_for_geometry)

    def frames(most_pixels: int, most_views: int) -> tuple[np.ndarray, np.ndarray]:
        views = at_most(np.arange(stack.theta.size), most_views)
        whole = (np.where(stack.measured[:, k], stack.values[:, k], 0) for k in views)
        return np.array([shrunk(frame, most_pixels) for frame in whole]), stack.theta[views]

    def sinogram(row: int) -> Sinogram:
        read = task.source.read(widened(range(row, row + 1), WIDEST_GAP, rows))
        return screenings.slice(row, read.bridged_row(row) if options.ndim == 3 else read.row(row))

    found = diagnose_typical_row(
        {row: (report.fit, report.largest) for row, report in by_slice.items() if report.fit},
        sinogram,
        frames,
    )
    return found[1].message(found[0]) if found else None
