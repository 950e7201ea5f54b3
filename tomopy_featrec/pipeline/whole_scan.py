"""Reconstruct a whole scan into a volume."""

import logging
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..arguments.options import Options
from ..machine.memory import usable_cores
from ..record import Record
from ..scans import Scan
from ..volumes.draft import Draft
from ..volumes.layout import Layout
from . import settings
from .axis_line import choose_axis
from .choices import Preparation
from .cluster import run_on_cluster
from .feed import Feed, spread
from .job import Job, Result
from .outputs import outputs_of

_SLICES_PER_CORE = 16
_THRESHOLD_SAMPLES = 5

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
        Slices in a block; by default 16 for each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the scan under the same path.
    resume : bool
        Finish an interrupted run with the same input and settings.
    overwrite : bool
        Replace an earlier result, once the new one is whole.
    **options
        Those of `tomopy_featrec.reconstruct`. Features are given by name. ``record`` and
        ``callback`` number the slices through the volume; a cluster takes no ``callback``.
    """
    if nsino_per_chunk is not None and nsino_per_chunk < 1:
        raise ValueError(f"--nsino-per-chunk must be 1 or more, not {nsino_per_chunk}")
    asked = Options.from_keywords(options)
    if scheduler and asked.callback:
        raise ValueError(
            "a callback would run on the cluster's workers, out of this program's sight; "
            "use record instead, or leave scheduler out"
        )
    feed = Feed(scan, preparation or Preparation())
    # Dask runs a block on each thread of a worker, so by default each block gets one core.
    cores = asked.ncore or (1 if scheduler else usable_cores())
    size = nsino_per_chunk or _SLICES_PER_CORE * cores
    # A bar over blocks stands still when there is one only, so then the solver shows its own.
    is_quiet = scheduler or asked.progress is False or len(feed.rows) > size
    each_block = replace(asked, ncore=cores, progress=False if is_quiet else None)
    request = settings.requested(feed, center, asked)
    draft = Draft(Path(output), feed.files, resume=resume, overwrite=overwrite)
    if draft.earlier:
        settings.check_unchanged(draft.earlier, request)
    if draft.whole:
        log.info("%s is finished already", output)
        return

    with draft:
        if draft.earlier:
            job = settings.resumed_job(draft.earlier, feed, each_block)
        else:
            job = Job(feed, choose_axis(center, feed), each_block, outputs_of(asked))
        job, records = _begin(draft, job, request)
        finished = draft.journal.finished(len(feed.rows))
        if draft.earlier:
            log.info("resuming with %d of %d slices finished", finished.sum(), finished.size)
        blocks = _blocks(finished, size)
        results = (
            run_on_cluster(job, blocks, scheduler) if scheduler else ((b, job(b)) for b in blocks)
        )
        with _progress_bar(finished, asked.progress) as bar:
            for block, result in results:
                draft.write(block, result.features, result.dead)
                records += result.records
                bar.update(len(block))
                del result  # Or it would stay in memory beside the next one.
        if dead := draft.journal.dead_pixels:
            log.warning("met %d dead pixels and filled them from their neighbours", dead)
        draft.publish()
    if asked.record is not None:
        asked.record.extend(sorted(records, key=lambda record: record.slice))


def _begin(draft: Draft, job: Job, request: dict[str, Any]) -> tuple[Job, list[Record]]:
    """Lay out the volume. Slices that are solved to choose edge thresholds become part of it."""
    rows = job.feed.rows
    samples: dict[range, Result] = {}
    if any(output.needs_threshold for output in job.outputs.values()):
        log.info("choosing edge thresholds from sample rows")
        occupied = job.feed.occupied
        chosen = occupied[spread(occupied.size, _THRESHOLD_SAMPLES)]
        skipped = ~np.isin(np.arange(len(rows)), chosen)
        samples = {block: job.solve(block) for block in _blocks(skipped, _THRESHOLD_SAMPLES)}
        job = job.with_thresholds(list(samples.values()))
    draft.begin(Layout(job.shapes, rows, settings.chosen(job) | request))
    for block, solved in samples.items():
        draft.write(block, job.finish(solved).features, solved.dead)
    return job, [record for solved in samples.values() for record in solved.records]


def _blocks(skipped: np.ndarray, size: int) -> list[range]:
    """Cut the slices that are not skipped into runs of at most ``size``."""
    limits = np.flatnonzero(np.diff(np.concatenate([[True], skipped, [True]]))).tolist()
    return [
        range(start, min(start + size, stop))
        for first, stop in zip(limits[::2], limits[1::2], strict=True)
        for start in range(first, stop, size)
    ]


def _progress_bar(finished: np.ndarray, wanted: bool | None) -> tqdm:
    return tqdm(
        total=finished.size,
        initial=int(finished.sum()),
        unit="slice",
        disable=None if wanted is None else not wanted,
        mininterval=0.1 if sys.stderr.isatty() else 30,
    )
