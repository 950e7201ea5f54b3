"""``run``: the one way from a source and its calibration to a sink, for every entry point."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import warn
from ..calibration.data import Calibration
from ..calibration.halves import threshold_name
from ..features.catalog import DEFAULT_SIGMA
from ..features.edges.linking import LINKING_PLANES, link_edges, thresholds
from ..features.edges.thresholds import UsualEdge, levels_over_time
from ..io.volumes.findings import Findings
from ..machine.blas import one_blas_thread
from ..machine.progress import Progress
from ..machine.team import Team
from ..methods.options.options import Options
from ..methods.options.requests import Request
from ..operators.plan import Tuning
from ..preprocess.source import Source
from .blocks import cut
from .cluster import ClusterWorkers
from .context import RunContext
from .empty_maps import why_empty
from .false_edges import FalseEdges
from .findings import findings_of, warn_of_losses
from .job import Job, warn_if_cropped
from .reports import PlanEntry, SolveReport, records_of
from .scheduler import local_workers, run_blocks
from .sink import Sink
from .solving import BlockResult
from .task import Task

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """What a run has found out. ``thresholds`` has each edge map's highest, by its place.

    ``false_edges`` has the share of its edges that is likely false, where that was estimated.
    """

    job: Job
    findings: Findings
    plan: list[PlanEntry]
    thresholds: dict[int, float]
    false_edges: dict[int, float]


def run(
    source: Source,
    calibration: Calibration,
    sink: Sink,
    options: Options,
    context: RunContext,
    init: np.ndarray | None = None,
    cluster: ClusterWorkers | None = None,
) -> Outcome:
    """Solve the slices that the sink lacks, and link their edges. This decides nothing anew."""
    with one_blas_thread():
        job = Job(source, calibration, options, context, sink.shows_errors, sink.window, init)
        warn_if_cropped(job)
        reports = _solve_blocks(job, sink, context, cluster, false_edges := FalseEdges())
        with context.team(
            job.first.threads_for(LINKING_PLANES * math.prod(job.first.shape))
        ) as team:
            linked = {
                place: _link(job, sink, place, team, false_edges)
                for place, request in enumerate(options.requests)
                if request.feature.detector
            }
    by_block, plan = sink.finished()
    findings = Findings.total(by_block)
    plan.sort(key=lambda entry: (entry.timestep or 0, entry.slice))
    warn_of_losses(findings, source.is_array)
    warn(why_empty(plan, options, not all(has_edges for _, has_edges in linked.values())))
    if options.record is not None:
        options.record.extend(records_of(reports, options.ndim, false_edges))
    highs = {place: high for place, (high, _) in linked.items()}
    shares = {place: share for (place,), share in false_edges.shares(1).items()}
    return Outcome(job, findings, plan, highs, shares)


def edge_thresholds(
    calibration: Calibration, request: Request, levels: np.ndarray, ndim: int, tuning: Tuning
) -> np.ndarray:
    """Return ``low`` and ``high`` for the slices of an edge map that have these levels."""
    detector, usual = request.feature.detector, None
    assert detector is not None
    if calibration.edge_height is not None:
        unit = detector.strength_of_step(request.sigma or DEFAULT_SIGMA)
        usual = UsualEdge(calibration.edge_height * unit, (calibration.edge_errors or 0.0) * unit)
    measured = calibration.edge_thresholds.get(threshold_name(request, tuning) or "")
    return thresholds(detector, levels, ndim, usual, measured)


def _solve_blocks(
    job: Job,
    sink: Sink,
    context: RunContext,
    cluster: ClusterWorkers | None,
    false_edges: FalseEdges,
) -> list[SolveReport]:
    """Return the reports if the user wants records of them."""
    options, reports, finished = job.options, [], sink.begin(job)
    if done := int(finished.sum(axis=1) @ job.wanted_counts):
        log.info("resuming with %d of %d slices finished", done, job.slices)
    with ExitStack() as opened:
        progress = opened.enter_context(closing(Progress(job.slices, options.progress, done)))
        opened.callback(context.device.release)
        context, rooms = replace(context, progress=progress), dict[str, Any]()
        if cluster:  # all workers must budget alike, or their results could differ in rounding
            context = replace(context, cores=cluster.cores)
            rooms["worker_bytes"] = cluster.least_memory() or job.first.memory.installed
            rooms["gpu_bytes"] = cluster.least_room_on(options.device)

        def work() -> Iterator[tuple[Task, range]]:
            for window in np.flatnonzero(~finished.all(axis=1)).tolist():
                task = replace(job[window], **rooms)
                for block in cut(task, context).blocks:
                    yield from ((task, rest) for rest in _unfinished(block, finished[window]))

        workers = cluster or opened.enter_context(
            local_workers(context, cut(job.first, context).workers, not job.source.is_array)
        )
        for task, block, results in run_blocks(work(), workers):
            _store(job, sink, task, block, results)
            for timestep, doubts in [(own.timestep, own.doubts) for own in results]:
                false_edges.expect(timestep, doubts)
            if options.record is not None:
                reports += [report._replace(fit=None) for own in results for report in own.reports]
            progress.advance(len(block) * len(results) if cluster else 0)
            del results  # or they would stay in memory beside the next ones
    return reports


def _unfinished(block: range, finished: np.ndarray) -> list[range]:
    """Return the runs of a block's slices that an earlier run has not finished."""
    limits = np.flatnonzero(np.diff(finished[block], prepend=True, append=True))
    return [block[start:stop] for start, stop in limits.reshape(-1, 2)]


def _store(job: Job, sink: Sink, task: Task, block: range, results: Sequence[BlockResult]) -> None:
    for result in results:
        step, features = job.wanted.index(result.timestep), dict(enumerate(result.outputs))
        for place, levels in enumerate(result.levels):
            if levels is not None:
                sink.keep_strengths(place, step, block, features.pop(place)[0], levels)
        sink.write(step, block, features)
    plan = [report.entry for result in results for report in result.reports]
    window = task.window.number if task.window else 0
    sink.finish(window, block, findings_of(task, block, results), plan)


def _link(
    job: Job, sink: Sink, place: int, team: Team, false_edges: FalseEdges
) -> tuple[float, bool]:
    """Turn strengths into edges, at thresholds that all time steps share.

    Return the highest threshold of any slice, and whether there is any edge.
    """
    tables, readers = zip(*(sink.strengths(place, k) for k in range(len(job.wanted))), strict=True)
    request, ndim = job.options.requests[place], job.options.ndim or 2
    levels = levels_over_time(tables)
    limits = edge_thresholds(job.calibration, request, levels, ndim, job.options.tuning)

    def link(step: int) -> bool:
        def write(block: range, edges: np.ndarray) -> None:
            sink.write(step, block, {place: edges[None]})
            false_edges.count(place, job.wanted[step], block, edges)

        return link_edges(limits, ndim, readers[step], write, team)

    return float(limits[1].max()), any(list(map(link, range(len(readers)))))
