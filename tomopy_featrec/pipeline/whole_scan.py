"""Reconstruct a whole scan into a volume."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import warn
from ..arguments.arrays import check_rows
from ..arguments.options import Options
from ..edges.detectors import Canny
from ..edges.linking import link_edges
from ..engine.blocks import cut
from ..engine.context import RunContext
from ..engine.empty_maps import why_empty
from ..engine.reports import PlanEntry, records_of
from ..engine.scheduler import local_workers, run_blocks
from ..engine.solving import BlockResult
from ..engine.task import Task
from ..machine.progress import Progress
from ..record import Record
from ..scans import Scan
from ..scans.unpacked import unpacked
from ..sinogram.angles import has_wedge
from ..volumes.draft import Draft
from ..volumes.layout import Layout
from . import settings
from .cluster import cluster_workers
from .exposure import stated_exposure, with_exposure
from .findings import findings_of, log_findings, summary_of
from .geometry import Center, settled_geometry
from .outputs import MeshRequest, Output, options_for, outputs_of, split_off_mesh, with_gradient
from .phase_length import with_retrieval
from .preparation import Preparation
from .probe import ScanProbe
from .reader import ScanReader
from .source import ScanSinograms

log = logging.getLogger(__name__)


def reconstruct_scan(
    scan: Scan,
    output: str | os.PathLike,
    center: float | Sequence[float] | None = None,
    *,
    preparation: Preparation | None = None,
    nsino_per_chunk: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    mesh: str | os.PathLike | None = None,
    **options: Any,
) -> None:
    """Reconstruct features of a scan into a file, a block of rows at a time.

    Parameters
    ----------
    scan : Scan
        From `tomopy_featrec.scans.open_scan`.
    output : path
        An HDF5 file if it ends in ``.h5``, and otherwise a folder of TIFF files.
    center : float or two floats, optional
        The rotation axis in unbinned pixels, or its place at the detector's first and last row.
        By default it is found from the data.
    preparation : Preparation, optional
        Which rows and views to take, and how to clean them.
    nsino_per_chunk : int, optional
        The most slices in a block. A block never exceeds 16 slices, or one slab for ``ndim=3``.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the scan under the same path.
    resume : bool
        Finish an interrupted run with the same input and settings.
    overwrite : bool
        Replace an earlier result, once the new one is whole.
    mesh : path, optional
        A ``.ply`` file for the surfaces, at the first sigma; ``low`` and ``high`` apply to it.
    **options
        Those of `tomopy_featrec.reconstruct`. Features are given by name. ``record`` and
        ``callback`` number the slices through the volume; a cluster takes no ``callback``.
        ``exposure_angle`` is read from the scan if left out, and ``paganin`` is in unbinned pixels.
    """
    if nsino_per_chunk is not None and nsino_per_chunk < 1:
        raise ValueError(f"--nsino-per-chunk must be 1 or more, not {nsino_per_chunk}")
    asked, surfaces = split_off_mesh(mesh, options)
    if scheduler and asked.callback:
        raise ValueError(
            "a callback would run on the cluster's workers, out of this program's sight; "
            "use record instead, or leave scheduler out"
        )
    with ExitStack() as opened:
        scan = opened.enter_context(unpacked(scan, Path(output).parent))
        reader = ScanReader(scan, preparation or Preparation(), asked.mends)
        selection = reader.selection
        check_rows(len(selection.rows), asked.ndim)
        request = settings.requested(selection, center, asked, surfaces)
        mesh_path = surfaces.path if surfaces else None
        draft = Draft(Path(output), selection.files, mesh_path, resume=resume, overwrite=overwrite)
        if draft.earlier:
            settings.check_unchanged(draft.earlier, request)
        if draft.whole and mesh_path and not mesh_path.exists():
            raise FileNotFoundError(f"{output} is finished, but {mesh} is gone; give --overwrite")
        if draft.whole:
            log.info("%s is finished already", output)
            return
        opened.enter_context(draft)
        run = _calibrated_run(reader, center, asked, surfaces, draft.earlier)
        draft.begin(_layout(run, request))
        records = _solve_blocks(run, draft, nsino_per_chunk, scheduler)
        _finish(run, draft, request, surfaces)
    if asked.record is not None:
        asked.record.extend(sorted(records, key=lambda record: record.slice))


@dataclass(frozen=True)
class _Run:
    """The task's first features are the ``outputs``. A gradient for the mesh may follow them."""

    task: Task
    source: ScanSinograms
    outputs: dict[str, Output]
    gradient_at: int | None
    cores: int


def _calibrated_run(
    reader: ScanReader,
    center: Center,
    asked: Options,
    mesh: MeshRequest | None,
    earlier: dict[str, Any] | None,
) -> _Run:
    """Find the geometry, or take that of the run to be resumed, and calibrate a volume."""
    probe, selection = ScanProbe.of(reader, asked), reader.selection
    if earlier:
        axis, reader = settings.stored_geometry(earlier, reader)
        probe = replace(probe, reader=reader)
    else:
        exposure = stated_exposure(selection, asked)
        probe, axis = settled_geometry(center, with_retrieval(probe, asked.paganin))
        probe = with_exposure(probe, axis, exposure)
    outputs = outputs_of(asked)
    options, gradient_at = options_for(outputs, asked), None
    if mesh or has_wedge(selection.theta):  # the preview then marks the edges that no view saw
        options, gradient_at = with_gradient(options, is_needed=bool(mesh))
    if options.record is not None:
        options = replace(options, record=[])  # the user's list need not travel to the workers
    source = ScanSinograms.of(probe.reader, axis, options)
    task = probe.with_shared_weight(probe.task(source, options), axis)
    task = task.calibrated(RunContext(probe.cores))
    return _Run(task, source, outputs, gradient_at, probe.cores)


def _layout(run: _Run, request: dict[str, Any]) -> Layout:
    rows, options = run.source.reader.selection.rows, run.task.options
    scalar = len(rows), *run.task.shape
    vector = options.ndim or 2, *scalar
    shapes = {name: vector if output.is_vector else scalar for name, output in run.outputs.items()}
    known = settings.chosen(run.source, run.outputs) | request
    return Layout(shapes, rows, known, settings.room_for_plan(options, len(rows)))


def _solve_blocks(
    run: _Run, draft: Draft, most_rows: int | None, scheduler: str | None
) -> list[Record]:
    """Solve and store the slices that the draft still lacks."""
    options, reports = run.task.options, []
    finished = draft.journal.finished(len(run.source.rows))
    if draft.earlier:
        log.info("resuming with %d of %d slices finished", finished.sum(), finished.size)
    with ExitStack() as opened:
        counts = finished.size, options.progress, int(finished.sum())
        progress = opened.enter_context(closing(Progress(*counts)))
        # Dask runs a block on each thread of a worker, so by default each block gets one core.
        context = RunContext((options.ncore or 1) if scheduler else run.cores, progress)
        task, cluster = run.task, None
        if scheduler:
            cluster = opened.enter_context(cluster_workers(scheduler, context.cores))
            task = replace(task, worker_bytes=cluster.least_memory() or task.memory.installed)
        blocks, count = cut(task, context, most_rows)
        blocks = [rest for block in blocks for rest in _unfinished(block, finished)]
        workers = cluster or opened.enter_context(local_workers(context, count, reads_ahead=True))
        for block, result in run_blocks(task, blocks, workers):
            _store(run, draft, block, result)
            if options.record is not None:
                reports += [report._replace(fit=None) for report in result.reports]
            progress.advance(len(block) if cluster else 0)
            del result  # or it would stay in memory beside the next one
    return records_of(reports, options.ndim)


def _unfinished(block: range, finished: np.ndarray) -> list[range]:
    """Return the runs of a block's slices that an earlier run has not finished."""
    limits = np.flatnonzero(np.diff(finished[block], prepend=True, append=True))
    return [block[start:stop] for start, stop in limits.reshape(-1, 2)]


def _store(run: _Run, draft: Draft, block: range, result: BlockResult) -> None:
    arrays = [output if len(output) > 1 else output[0] for output in result.outputs]
    if run.gradient_at is not None:
        draft.keep_gradient(block, arrays[run.gradient_at])
    features = dict(zip(run.outputs, arrays, strict=False))
    for name, levels in zip(run.outputs, result.levels, strict=False):
        if levels is not None:
            draft.traces(name).write(block, features.pop(name), levels)
    draft.write(block, features)
    findings = findings_of(run.source.reader, block, result)
    draft.finish(block, findings, [own.entry for own in result.reports])


def _finish(run: _Run, draft: Draft, request: dict[str, Any], mesh: MeshRequest | None) -> None:
    """Do what needs all slices: the report, the mesh and the edge maps. Then publish the result."""
    selection, findings = run.source.reader.selection, draft.findings()
    plan = _plan(run, draft)
    summary = summary_of(findings, run.outputs)
    log_findings(summary, plan, len(selection.rows), has_wedge(selection.theta))
    theta = _angles_used(run.source, findings.left_out)
    outputs, lacks_edges = _link_edges(run, draft)
    if mesh:
        triangles = draft.save_mesh(Canny(mesh.low, mesh.high), theta)
        log.info("the mesh has %d triangles", triangles)
        lacks_edges = lacks_edges or not triangles
    warn(why_empty(plan, run.task.options, lacks_edges))
    found = {"findings": summary, "plan": settings.plan_columns(plan)}
    shows_wedge = run.gradient_at is not None and has_wedge(selection.theta)
    final = settings.chosen(run.source, outputs) | request | found
    draft.publish(final, theta if shows_wedge else None)


def _plan(run: _Run, draft: Draft) -> list[PlanEntry]:
    """Return all solves by slice. The gradient for the preview or the mesh counts as no feature."""
    entries = sorted((PlanEntry(*entry) for entry in draft.plan()), key=lambda entry: entry.slice)
    return [
        entry._replace(features=tuple(k for k in entry.features if k < len(run.outputs)))
        for entry in entries
    ]


def _angles_used(source: ScanSinograms, times_left_out: np.ndarray) -> np.ndarray:
    """Return the angles of the views that most slices have used."""
    theta = source.reader.selection.theta if source.every_ray else source.read(range(1)).theta
    return theta[2 * times_left_out[: theta.size] < len(source.rows)]


def _link_edges(run: _Run, draft: Draft) -> tuple[dict[str, Output], bool]:
    """Write the edge maps. Return the outputs with their thresholds, and if one has no edge."""
    outputs, options, lacks_edges = dict(run.outputs), run.task.options, False

    def write(name: str, block: range, edges: np.ndarray) -> None:
        draft.write(block, {name: edges})

    for name, request in zip(run.outputs, options.requests, strict=False):
        if detector := request.feature.detector:
            traces = draft.traces(name)
            threshold, has_edges = link_edges(
                detector, traces.levels(), options.ndim or 2, traces.read, partial(write, name)
            )
            outputs[name] = replace(outputs[name], threshold=threshold)
            lacks_edges = lacks_edges or not has_edges
    return outputs, lacks_edges
