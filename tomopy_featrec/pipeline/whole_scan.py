"""Reconstruct a whole scan into a volume."""

import logging
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arguments.arrays import check_rows
from ..edges.detectors import Canny
from ..edges.linking import linked, thresholds
from ..engine.slabs import block_size
from ..machine.limits import usable_cores
from ..machine.progress import Progress
from ..machine.team import ahead_of_use
from ..record import Record
from ..scans import Scan
from ..scans.unpacked import unpacked
from ..sinogram.views import has_wedge
from ..volumes.draft import Draft
from ..volumes.findings import Findings
from ..volumes.layout import Layout
from . import settings
from .axis_line import AxisLine, choose_axis
from .choices import Preparation
from .cluster import run_on_cluster
from .feed import Feed
from .job import Job, Result
from .outputs import Output, split_off_mesh

_SLICES_PER_CORE, _LISTED_VIEWS = 16, 12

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
        Slices in a block; by default 16 for each core, or one slab for ``ndim=3``.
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
        feed = Feed(scan, preparation or Preparation(), asked)
        check_rows(len(feed.rows), asked.ndim)
        request = settings.requested(feed, center, asked, surfaces)
        draft = Draft(
            Path(output), feed.files, surfaces and surfaces.path, resume=resume, overwrite=overwrite
        )
        if draft.earlier:
            settings.check_unchanged(draft.earlier, request)
        if draft.whole and surfaces and not surfaces.path.exists():
            raise FileNotFoundError(f"{output} is finished, but {mesh} is gone; give --overwrite")
        if draft.whole:
            log.info("%s is finished already", output)
            return
        opened.enter_context(draft)
        # Dask runs a block on each thread of a worker, so by default each block gets one core.
        cores = asked.ncore or (1 if scheduler else usable_cores())
        if draft.earlier:
            axis = AxisLine(*draft.earlier["chosen"]["rotation_axis"])
            feed.shifts = (
                np.reshape(draft.earlier["chosen"].get("shifts", []), (-1, 2)) / feed.factor
            )
        else:
            axis = choose_axis(center, feed)
        job = Job.of(feed, axis, replace(asked, ncore=cores))
        if surfaces or has_wedge(feed.theta):
            job = job.with_gradient(is_needed=bool(surfaces))
        job = job.surveyed()
        draft.begin(Layout(job.shapes, feed.rows, settings.chosen(job, job.outputs) | request))
        usual = block_size(job.options, job.survey) if job.survey else _SLICES_PER_CORE * cores
        records = _solve_blocks(draft, job, nsino_per_chunk or usual, scheduler)
        if dead := draft.journal.dead_pixels:
            log.warning("met %d dead pixels and filled them from their neighbours", dead)
        findings = draft.findings()
        _report(findings.summary(), len(feed.rows))
        theta = job.angles_used(findings)
        if surfaces:
            count = draft.save_mesh(Canny(surfaces.low, surfaces.high), theta)
            log.info("the mesh has %d triangles", count)
        final = settings.chosen(job, _link_edges(draft, job, _as_solved(job, findings))) | request
        shows_wedge = job.gradient_at is not None and has_wedge(feed.theta)
        draft.publish(final | {"findings": findings.summary()}, theta if shows_wedge else None)
    if asked.record is not None:
        asked.record.extend(sorted(records, key=lambda record: record.slice))


def _report(findings: dict[str, Any], slices: int) -> None:
    views = findings["views_left_out"]
    listed = ", ".join(map(str, views[:_LISTED_VIEWS])) + ", ..." * (len(views) > _LISTED_VIEWS)
    done = {
        "views_left_out": f"left out {len(views)} views in some or all slices ({listed})",
        "rays_left_out": "left out {} rays with spots",
        "slices_with_stripes": f"corrected stripes in {{}} of {slices} slices",
        "slices_with_drift": f"corrected a drifting level in {{}} of {slices} slices",
        "slices_with_hardening": f"corrected beam hardening in {{}} of {slices} slices",
    }
    for key, text in done.items():
        if findings[key]:
            log.info("%s", text.format(findings[key]))
    if findings["misfit"] is not None:
        log.info("the misfit is %.2f; noise explains about 1", findings["misfit"])


def _solve_blocks(draft: Draft, job: Job, size: int, scheduler: str | None) -> list[Record]:
    """Solve and store the slices that the draft still lacks."""
    finished, records = draft.journal.finished(len(job.feed.rows)), []
    if draft.earlier:
        log.info("resuming with %d of %d slices finished", finished.sum(), finished.size)
    blocks = _blocks(finished, size)
    passes = 1 if scheduler else len({request.method for request in job.options.requests})
    counts = passes * finished.size, job.options.progress, passes * int(finished.sum())
    with closing(Progress(*counts)) as progress, ThreadPoolExecutor(1, "featrec") as writer:
        writing = None
        solved = (
            run_on_cluster(job, blocks, scheduler)
            if scheduler
            else _run_here(job, blocks, progress)
        )
        for block, result in solved:
            if writing:
                writing.result()
            writing = writer.submit(_store, draft, block, job, result)
            records += result.records
            progress.advance(len(block) if scheduler else 0)
            del result  # Or it would stay in memory beside the next one.
        if writing:
            writing.result()
    return records


def _run_here(job: Job, blocks: list[range], progress: Progress) -> Iterator[tuple[range, Result]]:
    """Yield each block with its result. The next one is read while this one is solved."""
    with closing(ahead_of_use(job.read, blocks)) as inputs:
        for block in blocks:
            yield block, job.solve(block, next(inputs), progress)


def _store(draft: Draft, block: range, job: Job, result: Result) -> None:
    if job.gradient_at is not None:
        draft.keep_gradient(block, result.features[job.gradient_at])
    features = dict(zip(job.outputs, result.features, strict=False))
    for name, levels in zip(job.outputs, result.levels, strict=False):
        if levels is not None:
            draft.traces(name).write(block, features.pop(name), levels)
    draft.write(block, features)
    draft.finish(block, result.dead, result.findings)


def _as_solved(job: Job, findings: Findings) -> dict[str, Output]:
    """Return the outputs with the methods that ran, which may depend on the air in each slice."""
    outputs = {}
    for (name, output), request in zip(job.outputs.items(), job.options.requests, strict=False):
        ran = [request.method] * bool(findings.truncated < len(job.feed.rows))
        ran += [request.without_air] * bool(findings.truncated)
        outputs[name] = replace(output, method=",".join(dict.fromkeys(ran)))
    return outputs


def _link_edges(draft: Draft, job: Job, outputs: dict[str, Output]) -> dict[str, Output]:
    """Write the edge maps, and return the outputs with the highest threshold that each had."""
    outputs, ndim = dict(outputs), job.options.ndim or 2
    for name, request in zip(job.outputs, job.options.requests, strict=False):
        if request.feature.detector is not None:
            traces = draft.traces(name)
            low, high = thresholds(request.feature.detector, traces.levels(), ndim)
            for block, edges in linked(traces.read, low, high, ndim):
                draft.write(block, {name: edges.astype(np.float32)})
            outputs[name] = replace(outputs[name], threshold=float(high.max()))
    return outputs


def _blocks(skipped: np.ndarray, size: int) -> list[range]:
    """Cut the slices that are not skipped into runs of at most ``size``."""
    limits = np.flatnonzero(np.diff(np.concatenate([[True], skipped, [True]]))).tolist()
    return [
        range(start, min(start + size, stop))
        for first, stop in zip(limits[::2], limits[1::2], strict=True)
        for start in range(first, stop, size)
    ]
