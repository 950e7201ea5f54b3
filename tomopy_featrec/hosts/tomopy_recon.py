"""``featrec``, the algorithm that ``tomopy.recon`` calls on each chunk of slices."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import warn
from ..io.scans.arrays import as_frames
from ..machine.devices import device_named
from ..methods.options.options import Options
from ..preprocess.corrections import AxisLine
from ..preprocess.source import Source, check_mask
from ..run.context import RunContext
from .script import solved
from .tomopy_call import (
    array_around,
    find_caller,
    mask_lost_by_tomopy,
    once_for_all_chunks,
    place_in,
)

_TOMOPYS_FILL = np.float32(1e-6)  # of an output for which the user gave no init_recon
_OF_GRIDREC = "filter_name", "filter_par"  # write_center passes the first to any algorithm
_WHOLE_SCAN = "pass each chunk as a slice of one array of sinograms, as tomopy.recon does"
_SEAMS = f"paganin cannot see the rows of the other chunks, and leaves seams; {_WHOLE_SCAN}"


def featrec(
    tomo: np.ndarray, center: Any, recon: np.ndarray, theta: np.ndarray, **kwargs: Any
) -> None:
    """Compute a feature map, as ``tomopy.recon(proj, theta, algorithm=featrec, feature="log")``.

    The options are those of ``reconstruct``, as keywords or in ``options={...}``. The feature
    must be scalar, ``mask`` is broadcast to ``(views, rows, columns)`` or to the data's own shape,
    and TomoPy's ``init_recon`` is the start value of ``l1`` and ``tv``. The result is
    that of ``reconstruct``, however TomoPy cuts the scan into chunks. TomoPy passes the detector's
    exact middle for a ``center`` that is left out, so that value has the centre found. A time
    series needs ``timestep``, as the result holds only one step. gridrec's ``filter_name`` and
    ``filter_par`` are ignored.
    """
    keywords = _merged(kwargs)
    mask, input_kind = keywords.pop("mask", None), keywords.pop("input_kind", None)
    options = Options.from_keywords(keywords)
    options.scalar_feature()
    sinograms, output = (as_frames(own, True).swapaxes(0, 1) for own in (tomo, recon))
    # TomoPy sets this variable to the size of its pool for the length of the call.
    cores = max(1, int(os.environ.get("TOMOPY_PYTHON_THREADS", "1")))
    context = RunContext(cores, device=device_named(options.device))

    def solve(scan: np.ndarray, centers: Any, out: np.ndarray, rays: Any) -> np.ndarray:
        source = Source.of_array(scan, theta, True, rays, input_kind)
        axis = AxisLine.of_rows(scan.shape[2] / 2 if centers is None else centers, source)
        has_start = any(image.any() and (image != _TOMOPYS_FILL).any() for image in out)
        own = replace(options, has_start=has_start, num_gridx=out.shape[1], num_gridy=out.shape[2])
        init = out if has_start and own.can_start_from_a_map else None
        if init is not None and not np.isfinite(init).all():
            raise ValueError("init_recon holds NaN or inf. Replace those values, or leave it out.")
        is_left_out = axis.center == scan.shape[2] / 2
        solved(source, None if is_left_out else axis, own, context, init, [out[None, None]])
        return out

    def rays_of(slices: int) -> np.ndarray:
        _, views, columns = sinograms.shape
        try:
            return check_mask(mask, (views, slices, columns)).swapaxes(0, 1)
        except ValueError:
            if np.ndim(mask) != 3:
                raise
            return check_mask(mask, (slices, views, columns))

    if caller := find_caller(output):
        # TomoPy waits for all chunks, so the first solves the scan on all of their cores.
        if place_in(caller.recon, output) == 0:
            context = replace(context, is_cancelled=lambda: not caller.is_waiting())
            rays, unmasked = rays_of(len(caller.tomo)), mask_lost_by_tomopy(caller.tomo)
            rays = rays if unmasked is True else rays & unmasked
            solve(caller.tomo, caller.center, caller.recon, rays)
        return
    scan, whole = array_around(sinograms), array_around(output)
    first = place_in(whole, output)
    rows, rays = slice(first, first + len(output)), rays_of(len(whole))
    if len(scan) != len(whole) or place_in(scan, sinograms) != first:  # the chunk is a copy
        if options.beam and not options.beam.is_flat and len(output) < len(whole):
            raise ValueError(f"Rays that cross rows need the whole scan: {_WHOLE_SCAN}.")
        warn(_SEAMS if options.paganin and len(output) < len(whole) else None)
        solve(sinograms, center, output, rays[rows])
        return
    # Another host may look at each chunk as soon as it returns, so each copies its own slices.
    centers: Any = array_around(np.asarray(center))
    centers = (
        None if center is None else centers if centers.shape == (len(scan),) else np.unique(center)
    )
    volume, used = once_for_all_chunks(
        scan,
        whole,
        rows,
        _merged(kwargs),
        lambda: (solve(scan, centers, whole.copy(), rays), centers),
    )
    if np.array_equal(used, centers):
        output[:] = volume[rows]
    elif options.ndim != 3:
        solve(sinograms, center, output, rays[rows])
    else:
        raise ValueError(
            "ndim=3 needs the centres of all rows, and these chunks hold different copies. Pass "
            "each chunk a slice of one array of centres, as tomopy.recon does."
        )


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
