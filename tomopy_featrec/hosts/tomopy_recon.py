"""``featrec``, the algorithm that ``tomopy.recon`` calls on each chunk of slices."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arguments.arrays import as_sinograms, check_mask, check_stack
from ..arguments.options import Options
from ..arguments.timesteps import why_steps_are_poor
from ..engine.context import RunContext
from ..engine.empty_maps import why_all_is_empty, why_slices_are_empty
from ..engine.in_memory import lacks_edges, reconstruct_into, why_views_do_not_fit
from ..engine.retrieval import Retrieval, retrieval_for, why_phase_is_in_doubt
from ..engine.windows import Series
from ..machine.blas import one_blas_thread
from ..sinogram.raw import SinogramStack
from .tomopy_call import Call, Chunk, array_around, joined_call

_TOMOPYS_FILL = np.float32(1e-6)  # of an output for which the user gave no init_recon
_OF_GRIDREC = "filter_name", "filter_par"  # write_center passes the first to any algorithm
_SEAMS = (
    "paganin cannot see the rows of the other chunks, and leaves seams; pass each chunk as a slice "
    "of one array of sinograms, as tomopy.recon does"
)


def featrec(
    tomo: np.ndarray, center: Any, recon: np.ndarray, theta: np.ndarray, **kwargs: Any
) -> None:
    """Compute a feature map, as ``tomopy.recon(proj, theta, algorithm=featrec, feature="log")``.

    The options are those of ``reconstruct``, as keywords or in ``options={...}``. The feature
    must be scalar, ``mask`` is broadcast to ``(views, rows, columns)`` whatever the data's order,
    and TomoPy's ``init_recon`` is the start value of ``l1`` and ``tv``. With ``ndim=3`` the
    result is that of the whole volume, however TomoPy cuts it into chunks, and ``paganin`` leaves
    no seams between them. A time series needs ``timestep``, as the result holds only one step.
    gridrec's ``filter_name`` and ``filter_par`` are ignored.
    """
    keywords = _merged(kwargs)
    mask = keywords.pop("mask", None)
    options = Options.from_keywords(keywords)
    options.scalar_feature()
    sinograms, output = as_sinograms(tomo, True), as_sinograms(recon, True)
    with one_blas_thread(), joined_call(output, options.progress) as chunk:
        if options.ndim == 3:
            _solve_volume(chunk, sinograms, center, theta, mask, options, output)
            return
        call, first = chunk.call, chunk.first
        rays = _rays(mask, call.slices, sinograms)[first : first + len(output)]
        stack = check_stack(sinograms, theta, center, True, rays, first, None, options.is_series)
        context = RunContext(1, call.progress, call.threads, chunk.is_cancelled)
        retrieval = _retrieval_of_scan(chunk, sinograms, stack, mask, options)
        _solve(call, stack, options, output, context, retrieval)


def _retrieval_of_scan(
    chunk: Chunk, sinograms: np.ndarray, stack: SinogramStack, mask: Any, options: Options
) -> Retrieval | None:
    """Paganin's filter reaches into the other chunks, so all share one for the whole scan."""
    if not options.paganin:
        return None
    call, scan = chunk.call, chunk.scan_around(sinograms)
    if scan is None:
        call.warn_once("seams", _SEAMS if len(sinograms) < call.slices else None)
        return retrieval_for(stack, options)
    rays = _rays(mask, len(scan), scan)
    return call.once(
        lambda: retrieval_for(
            check_stack(scan, stack.theta, None, True, rays, 0, None, options.is_series), options
        )
    )


def _solve_volume(
    chunk: Chunk,
    sinograms: np.ndarray,
    center: Any,
    theta: np.ndarray,
    mask: Any,
    options: Options,
    output: np.ndarray,
) -> None:
    """Let one chunk solve the whole volume on all of TomoPy's cores: chunks would only overlap."""
    call, first, caller = chunk
    context = RunContext(call.threads, call.progress, is_cancelled=chunk.is_cancelled)
    context.checkpoint()

    def solve(scan: np.ndarray, centers: Any, volume: np.ndarray) -> tuple[np.ndarray, Any]:
        stack = check_stack(
            scan, theta, centers, True, _rays(mask, len(scan), scan), 0, 3, options.is_series
        )
        _solve(call, stack, options, volume, context, retrieval_for(stack, options))
        return volume, centers

    if caller:
        if first == 0:  # TomoPy waits for all chunks, so the others have nothing to do
            solve(caller.tomo, caller.center, caller.recon)
        return
    scan, centers = chunk.scan_around(sinograms), array_around(np.asarray(center))
    if scan is None:  # the chunk is all that there is of its scan
        context = RunContext(1, call.progress, call.threads)
        solve(sinograms, center, output)
        return
    # Another host may look at each chunk as soon as it returns, so each copies its own slices.
    centers = centers if centers.shape == (call.slices,) else np.unique(center)
    volume, used = call.once(lambda: solve(scan, centers, array_around(output).copy()))
    if not np.array_equal(used, centers):
        raise ValueError(
            "ndim=3 needs the centres of all rows, and these chunks hold different copies. Pass "
            "each chunk a slice of one array of centres, as tomopy.recon does."
        )
    output[:] = volume[first : first + len(output)]


def _solve(
    call: Call,
    stack: SinogramStack,
    options: Options,
    output: np.ndarray,
    context: RunContext,
    retrieval: Retrieval | None,
) -> None:
    if any((image != _TOMOPYS_FILL).any() for image in output):
        options = replace(options, has_start=True)
    has_start = options.has_start and options.can_start_from_a_map
    if has_start and not np.isfinite(output).all():
        raise ValueError("init_recon holds NaN or inf. Replace those values, or leave it out.")
    if series := Series.of(options, stack.theta.size):
        call.warn_once("steps", why_steps_are_poor(series.counts, stack.theta))
    start = output[None] if has_start else None
    task, reports = reconstruct_into(
        [output[None, None]], stack, options, context, start, retrieval
    )
    if not call.has_warned("phase"):
        call.warn_once("phase", why_phase_is_in_doubt(stack, options, retrieval))
    if not call.has_warned("fit"):
        call.warn_once("fit", why_views_do_not_fit(task, stack, reports, context.cores))
    entries = [report.entry for report in reports]
    call.warn_once("empty", why_slices_are_empty(entries, options))
    # A chunk of air is no cause for a warning unless all the others are empty too.
    why = why_all_is_empty(entries, lacks_edges([output], options))
    if why and (options.ndim == 3 or call.completes_empty_result(len(output))):
        call.warn_once("empty", why)


def _rays(mask: Any, slices: int, sinograms: np.ndarray) -> np.ndarray:
    """Return the user's mask for a scan of so many slices, in the order of the sinograms."""
    _, views, columns = sinograms.shape
    return check_mask(mask, (views, slices, columns)).swapaxes(0, 1)


def _merged(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return keywords and ``options`` in a new dict, since TomoPy's threads share that one."""
    keywords = dict(kwargs)
    nested = keywords.pop("options", None) or {}
    for name in nested:
        if name in ("ncore", "num_gridx", "num_gridy", "sinogram_order", "center"):
            raise ValueError(f"{name} belongs to tomopy.recon: pass it there, not in options.")
        if name in keywords:
            raise ValueError(f"{name} is given as a keyword and in options. Keep one of them.")
    keywords.update(nested)
    if "init" in keywords:
        raise ValueError("tomopy.recon takes the start value as init_recon, not as init.")
    return {name: value for name, value in keywords.items() if name not in _OF_GRIDREC}
