"""``featrec``, the algorithm that ``tomopy.recon`` calls on each chunk of slices."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arguments.arrays import as_sinograms, check_mask, check_stack
from ..arguments.options import Options
from ..engine.batches import Host
from ..engine.call import run
from .tomopy_call import Call, joined_call

_TOMOPYS_FILL = np.float32(1e-6)
_OF_GRIDREC = "filter_name", "filter_par"  # write_center passes the first to any algorithm


def featrec(
    tomo: np.ndarray, center: Any, recon: np.ndarray, theta: np.ndarray, **kwargs: Any
) -> None:
    """Compute a feature map, as ``tomopy.recon(proj, theta, algorithm=featrec, feature="log")``.

    The options are those of ``reconstruct``, as keywords or in ``options={...}``. The feature
    must be scalar, ``mask`` is broadcast to ``(views, rows, columns)`` whatever the data's order,
    and TomoPy's ``init_recon`` is the start value of ``l1`` and ``tv``. With ``ndim=3`` the
    result is that of the whole volume, however TomoPy cuts it into chunks. gridrec's
    ``filter_name`` and ``filter_par`` are ignored.
    """
    keywords = _merged(kwargs)
    mask = keywords.pop("mask", None)
    options = Options.from_keywords(keywords)
    options.scalar_feature()
    sinograms, output = as_sinograms(tomo, True), as_sinograms(recon, True)
    with joined_call(output, options.progress) as (call, first):
        whole = call.whole_arrays(sinograms, center, first) if options.ndim == 3 else None
        if whole is not None:
            _take_from_volume(call, whole, theta, mask, options, output, first)
            return
        slices, views, columns = sinograms.shape
        if options.ndim == 3:  # the chunk is all that there is of its scan
            first, rows = 0, slices
        else:
            rows = call.slices
        own_mask = check_mask(mask, (views, rows, columns))[:, first : first + slices]
        host = Host(1, call.progress, call.threads, call.was_given_up)
        _solve(call, sinograms, center, theta, own_mask, options, output, host, first)


def _take_from_volume(
    call: Call,
    whole: tuple[np.ndarray, Any, np.ndarray | None],
    theta: np.ndarray,
    mask: Any,
    options: Options,
    output: np.ndarray,
    first: int,
) -> None:
    """Let the first chunk solve the volume on all of TomoPy's cores: chunks would only overlap."""
    scan, centers, awaited = whole

    def solve() -> tuple[np.ndarray, Any]:
        rows, views, columns = scan.shape
        shape = rows, *output.shape[1:]
        volume = np.full(shape, _TOMOPYS_FILL) if awaited is None else awaited
        host = Host(call.threads, call.progress, gave_up=call.was_given_up)
        _solve(
            call,
            scan,
            centers,
            theta,
            check_mask(mask, (views, rows, columns)),
            options,
            volume,
            host,
        )
        return volume, centers

    volume, used = call.once(solve)
    if not np.array_equal(used, centers):
        raise ValueError(
            "ndim=3 needs the centres of all rows, and these chunks hold different copies. Pass "
            "each chunk a slice of one array of centres, as tomopy.recon does."
        )
    if awaited is None:
        output[:] = volume[first : first + len(output)]


def _solve(
    call: Call,
    sinograms: np.ndarray,
    center: Any,
    theta: np.ndarray,
    mask: np.ndarray,
    options: Options,
    output: np.ndarray,
    host: Host,
    first: int = 0,
) -> None:
    stack = check_stack(sinograms, theta, center, True, mask.swapaxes(0, 1), first, options.ndim)
    if any((one != _TOMOPYS_FILL).any() for one in output):
        options = replace(options, has_start=True)
    has_start = options.has_start and options.can_start_from_a_map
    if has_start and not np.isfinite(output).all():
        raise ValueError("init_recon holds NaN or inf. Mend it, or leave it out.")
    run(stack, options, [output[None]], host, output if has_start else None)
    if not call.has_warned:
        call.warn(host.watch.complaint(stack, options))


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
