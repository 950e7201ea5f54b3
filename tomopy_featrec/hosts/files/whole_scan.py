"""Reconstruct a whole scan into a volume."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...calibration.data import Calibration
from ...calibration.scan import calibrate
from ...calibration.windows import Series
from ...io.scans.scan import Scan
from ...io.scans.unpacked import shared, unpacked
from ...io.volumes.draft import Draft
from ...io.volumes.formats import check_writable
from ...methods.options.options import Options
from ...preprocess.corrections import AxisLine
from ...preprocess.preparation import Preparation
from ...preprocess.source import Source
from ...run.cluster import ClusterWorkers, cluster_workers
from ...run.context import RunContext
from ...run.flow import run
from . import settings
from .outputs import split_off_mesh
from .sink import FileSink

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
    # A cluster's GPUs are its workers', and this process may have none.
    here = replace(asked, device=None, projector=None) if scheduler else asked
    context = RunContext.of(here, most_rows=nsino_per_chunk)
    with ExitStack() as opened:
        source = Source(opened.enter_context(unpacked(scan, Path(output).parent)), preparation)
        source.check_rows(asked.ndim)
        axis = None if center is None else AxisLine.of_flag(center, source)
        series = Series.of(asked, source)
        timesteps = len(series.counts) if series and asked.is_film else None
        request = settings.requested(source, axis, asked, surfaces)
        mesh_path = surfaces.path if surfaces else None
        draft = Draft(
            Path(output), source.files, mesh_path, timesteps, resume=resume, overwrite=overwrite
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
        if draft.earlier:
            asked = replace(asked, calibration=Calibration.from_dict(draft.earlier["calibration"]))
        sink = FileSink(opened.enter_context(draft), source, asked, surfaces, request, timesteps)
        with _cluster(scheduler, asked, source.scan, draft) as cluster:
            with context.team() as team:
                calibration = calibrate(source, sink.options, axis, team)
            outcome = run(source, calibration, sink, sink.options, context, cluster=cluster)
        sink.publish(outcome, context)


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
        cluster.least_room_on(asked.device)  # so that a worker without a GPU is named at once
        if not cluster.can_read(files):
            log.warning(
                "some workers cannot see the folder of --output, and so unpack the scan again for "
                "each block; put the output on a disk that they share"
            )
        yield cluster
