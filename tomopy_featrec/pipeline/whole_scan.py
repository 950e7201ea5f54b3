"""Reconstruct a whole scan into a volume."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arguments.arrays import check_rows
from ..arguments.options import Options
from ..engine.blocks import cut
from ..engine.context import RunContext
from ..engine.reports import records_of
from ..engine.scheduler import local_workers, run_blocks
from ..engine.solving import BlockResult
from ..engine.task import Task
from ..engine.window_tasks import WindowTasks
from ..engine.windows import Series
from ..machine.blas import one_blas_thread
from ..machine.progress import Progress
from ..record import Record
from ..scans import Scan
from ..scans.unpacked import shared, unpacked
from ..sinogram.angles import has_wedge
from ..volumes.draft import Draft
from ..volumes.formats import check_writable
from ..volumes.layout import Layout
from ..volumes.pictures import load_plotting
from . import settings
from .cluster import ClusterWorkers, cluster_workers
from .exposure import stated_exposure, with_exposure
from .findings import findings_of
from .finishing import finish
from .geometry import Center, settled_geometry
from .outputs import MeshRequest, options_for, outputs_of, split_off_mesh, with_gradient
from .phase_length import with_retrieval
from .preparation import Preparation
from .probe import ScanProbe
from .reader import ScanReader
from .run import Run
from .series import as_described, series_of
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
        An HDF5 file if it ends in ``.h5``, OME-Zarr if in ``.zarr``, and otherwise a folder of
        TIFF files.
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
        A ``.ply`` or ``.vtp`` file for the surfaces, at the first sigma; ``low`` and ``high`` apply
        to it. A time series gets one for each step, with the step's number at the end of its name.
    **options
        Those of `tomopy_featrec.reconstruct`. Features are given by name. ``record`` and
        ``callback`` number the slices through the volume; a cluster takes no ``callback``.
        ``exposure_angle`` is read from the scan if left out, and ``paganin`` is in unbinned pixels.
    """
    if nsino_per_chunk is not None and nsino_per_chunk < 1:
        raise ValueError(f"--nsino-per-chunk must be 1 or more, not {nsino_per_chunk}")
    check_writable(Path(output))
    asked, surfaces = split_off_mesh(mesh, options)
    if scheduler and asked.callback:
        raise ValueError(
            "a callback would run on the cluster's workers, out of this program's sight; "
            "use record instead, or leave scheduler out"
        )
    with one_blas_thread(), ExitStack() as opened:
        scan = opened.enter_context(unpacked(scan, Path(output).parent))
        reader = ScanReader(scan, preparation or Preparation(), asked.mends)
        selection = reader.selection
        check_rows(len(selection.rows), asked.ndim)
        series = series_of(selection, asked)
        timesteps = len(series.counts) if series and asked.is_film else None
        request = settings.requested(selection, center, asked, surfaces)
        mesh_path = surfaces.path if surfaces else None
        draft = Draft(
            Path(output), selection.files, mesh_path, timesteps, resume=resume, overwrite=overwrite
        )
        if draft.earlier:
            settings.check_unchanged(draft.earlier, request)
        if draft.whole and (gone := [path.name for path in draft.meshes if not path.exists()]):
            raise FileNotFoundError(
                f"{output} is finished, but {gone[0]} is gone; give --overwrite"
            )
        if draft.whole:
            log.info("%s is finished already", output)
            return
        opened.enter_context(draft)
        with _cluster(scheduler, asked, selection.scan, draft) as cluster:
            run = _calibrated_run(reader, series, center, asked, surfaces, draft.earlier, cluster)
            draft.begin(_layout(run, request, timesteps))
            records = _solve_blocks(run, draft, nsino_per_chunk, cluster)
        finish(run, draft, request, surfaces)
    if asked.record is not None:
        asked.record.extend(sorted(records, key=lambda own: (own.timestep or 0, own.slice)))


@contextmanager
def _cluster(
    scheduler: str | None, asked: Options, scan: Scan, draft: Draft
) -> Iterator[ClusterWorkers | None]:
    """Yield the workers of any cluster, which read compressed frames from an unpacked copy."""
    if not scheduler:
        yield None
        return
    # Dask runs a block on each thread of a worker, so by default each block gets one core.
    cores = asked.ncore or 1
    with cluster_workers(scheduler, cores) as cluster, shared(scan, draft.unpacked) as files:
        if not cluster.can_read(files):
            log.warning(
                "some workers cannot see the folder of --output, and so unpack the scan again for "
                "each block; put the output on a disk that they share"
            )
        yield cluster


def _calibrated_run(
    reader: ScanReader,
    series: Series | None,
    center: Center,
    asked: Options,
    mesh: MeshRequest | None,
    earlier: dict[str, Any] | None,
    cluster: ClusterWorkers | None,
) -> Run:
    """Find the geometry, or take that of the run to be resumed, and calibrate a volume."""
    probe, selection = ScanProbe.of(reader, asked, series), reader.selection
    if earlier:
        axis, reader = settings.stored_geometry(earlier, probe.reader)
        probe = replace(probe, reader=reader)
        series = series and as_described(series, earlier["chosen"]["timesteps"])
        if complaint := earlier["findings"]["warning"]:
            warnings.warn(complaint, stacklevel=3)
    else:
        exposure = stated_exposure(selection, asked)
        probe, axis, _, complaint = settled_geometry(center, with_retrieval(probe, asked.paganin))
        probe = with_exposure(probe, axis, exposure)
    outputs = outputs_of(asked)
    options, gradient_at = options_for(outputs, asked), None
    # With a wedge, the preview of a still sample marks the edges that no view saw.
    if mesh or (has_wedge(selection.theta) and not asked.is_film):
        options, gradient_at = with_gradient(options, is_needed=bool(mesh))
    if options.record is not None:
        options = replace(options, record=[])  # the user's list need not travel to the workers
    source = ScanSinograms.of(probe.reader, axis, options)
    task = probe.with_shared_weight(probe.task(source, options), axis)
    context = RunContext(probe.cores, spread=cluster.spread if cluster else None)
    tasks = WindowTasks(task, series, context, is_fixed=bool(earlier))
    return Run(tasks, source, outputs, gradient_at, probe.cores, complaint)


def _layout(run: Run, request: dict[str, Any], timesteps: int | None) -> Layout:
    rows, options = run.source.reader.selection.rows, run.options
    scalar = len(rows), *run.tasks.first.shape
    vector = options.ndim or 2, *scalar
    shapes = {name: vector if output.is_vector else scalar for name, output in run.outputs.items()}
    known = settings.chosen(run.source, run.outputs, run.tasks.series) | request
    known["findings"] = {"warning": run.complaint}  # a resumed run does not test the views again
    return Layout(shapes, rows, known, settings.room_for_plan(options, run.slices), timesteps)


def _solve_blocks(
    run: Run, draft: Draft, most_rows: int | None, cluster: ClusterWorkers | None
) -> list[Record]:
    """Solve and store the slices that the draft still lacks."""
    options, reports, finished = run.options, [], draft.finished(len(run.tasks))
    done = int(finished.sum(axis=1) @ run.tasks.wanted_counts)
    if draft.earlier:
        log.info("resuming with %d of %d slices finished", done, run.slices)
    with ExitStack() as opened:
        progress = opened.enter_context(closing(Progress(run.slices, options.progress, done)))
        context = RunContext(cluster.cores if cluster else run.cores, progress)
        worker_bytes = None
        if cluster:  # all workers must budget alike, or their results could differ in rounding
            worker_bytes = cluster.least_memory() or run.tasks.first.memory.installed

        def work() -> Iterator[tuple[Task, range]]:
            for window in np.flatnonzero(~finished.all(axis=1)).tolist():
                task = replace(run.tasks[window], worker_bytes=worker_bytes)
                for block in cut(task, context, most_rows).blocks:
                    yield from ((task, rest) for rest in _unfinished(block, finished[window]))

        workers = cluster or opened.enter_context(
            local_workers(context, cut(run.tasks.first, context, most_rows).workers, True)
        )
        for task, block, results in run_blocks(work(), workers):
            _store(run, draft, task, block, results)
            if options.record is not None:
                reports += [report._replace(fit=None) for own in results for report in own.reports]
            progress.advance(len(block) * len(results) if cluster else 0)
            del results  # or they would stay in memory beside the next ones
            load_plotting()
    return records_of(reports, options.ndim)


def _unfinished(block: range, finished: np.ndarray) -> list[range]:
    """Return the runs of a block's slices that an earlier run has not finished."""
    limits = np.flatnonzero(np.diff(finished[block], prepend=True, append=True))
    return [block[start:stop] for start, stop in limits.reshape(-1, 2)]


def _store(run: Run, draft: Draft, task: Task, block: range, results: list[BlockResult]) -> None:
    for result in results:
        step = run.tasks.wanted.index(result.timestep)
        arrays = [output if len(output) > 1 else output[0] for output in result.outputs]
        if run.gradient_at is not None:
            draft.keep_gradient(step, block, arrays[run.gradient_at])
        features = dict(zip(run.outputs, arrays, strict=False))
        for name, levels in zip(run.outputs, result.levels, strict=False):
            if levels is not None:
                draft.traces(name, step).write(block, features.pop(name), levels)
        draft.write(step, block, features)
    findings = findings_of(task, run.source.reader, block, results)
    plan = [report.entry for result in results for report in result.reports]
    draft.finish(task.window.number if task.window else 0, block, findings, plan)
