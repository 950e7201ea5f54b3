"""The calls that need no host: ``reconstruct``, ``calibrate`` and ``filter_sinogram``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..calibration import scan
from ..calibration.data import Calibration
from ..calibration.phase_length import with_retrieval
from ..calibration.windows import Series
from ..io.scans.arrays import as_frames
from ..io.scans.scan import Scan
from ..machine.devices import beside, gpu_of, on_host
from ..machine.team import Team
from ..methods.options.options import Options
from ..preprocess.corrections import AxisLine
from ..preprocess.preparation import Preparation
from ..preprocess.reader import Reader
from ..preprocess.sinogram.feature_data import around, filter_rows
from ..preprocess.sinogram.masks import with_mask_of
from ..preprocess.source import Source
from ..run.context import RunContext
from ..run.flow import run
from ..run.job import slice_shape
from ..run.outputs import check_outputs_fit
from ..run.sink import ArraySink


def reconstruct(
    tomo: ArrayLike,
    theta: ArrayLike,
    center: ArrayLike | None = None,
    *,
    sinogram_order: bool = False,
    mask: ArrayLike | None = None,
    init: ArrayLike | None = None,
    input_kind: str | None = None,
    **options: Any,
) -> Any:
    """Compute a feature map straight from line integrals.

    For every option, None stands for the default.

    Parameters
    ----------
    tomo : array
        ``(views, rows, columns)``, or one sinogram ``(views, columns)``.
    theta : array
        Angles in radians, in any order.
    center : float or array, optional
        The centre of rotation, in pixels from the detector's left end: one value, or one for each
        slice. By default it is found. If the views cannot fix it, it is ``columns / 2``, and a
        warning says so.
    sinogram_order : bool
        ``tomo`` is ``(rows, views, columns)``.
    mask : boolean array, optional
        True for the rays to use. It is broadcast to the shape of ``tomo``.
    init : array, optional
        A start value for ``l1`` or ``tv``, shaped as the result of one scalar, linear feature.
    input_kind : {"line-integrals", "transmission", "counts"}, optional
        What ``tomo`` holds. By default it is line integrals, unless it plainly shows a sample that
        is darker than the beam beside it.
    calibration : Calibration or path
        What `calibrate` has decided about this scan, or its file. Nothing is then decided anew.
    refine : bool
        False takes the geometry and the physics as they are given, and a ``center`` that is left
        out as ``columns / 2``. By default a centre that is up to a pixel off, jitter, drift and a
        wrong range of the angles are corrected, and fringes and a fly scan are allowed for.
    ndim : {2, 3}
        2, the default, gives features of each slice alone. 3 gives features of the volume, whose
        rows are neighbours one pixel apart; it needs three rows or more.
    feature : str, kernel, array, function, or a list of these
        What to compute; ``"gradient_magnitude"`` by default. A list shares one solve.
    sigma : float or list
        The Gaussian's width in pixels, 1.3 by default. A list goes with one feature, or with a
        list of as many.
    bandwidth : float
        The cut-off of a band-limited feature as a fraction of the Nyquist frequency, 1 by default.
    method : {"edge", "tv", "l1", "fbp"}
        By default ``edge``. A feature that keeps the image's level, such as ``gaussian``, gets
        ``tv`` with ``init``, ``prox`` or ``lam``.
    strength : float
        Multiplies the regularisation weight that is chosen from the data.
    lam : float
        A fixed regularisation weight, from 0 to below 1; at 1 the map is empty. That of ``edge``
        is ``lam / (1 - lam)``, and that of ``l1`` and ``tv`` is proportional to ``lam``.
    mu : float
        The weight of the H1 term of ``l1``, for each view.
    num_iter : int
        Run exactly this many iterations in each solve, instead of as many as the data need.
    prox : function
        ``prox(image, weight)`` returns the proximal map that replaces TV in ``tv``.
    low, high, threshold : float
        Absolute thresholds, as for ``canny`` and ``zero_crossings``.
    mend : bool
        False takes the views as they are. By default zingers, bad views, drifting levels, stripes
        (ring artefacts) and beam hardening are left out or corrected, except for ``l1``; the record
        says which.
    bounds : bool
        False turns off the non-negativity and the support penalty of ``edge``. By default it takes
        the density to have one sign, and to be zero in air, unless the views contradict that.
    exposure_angle : float or "step"
        For a fly scan, the radians by which the stage turned during one exposure, half of them to
        each side of ``theta``. ``"step"`` is the usual step between views. ``fbp`` cannot use it.
    paganin : float or "auto"
        The length L in pixels of Paganin's filter 1 / (1 + L²ω²), with L² = λ D (δ / β) / 4π. It
        runs across rows too, and needs ``tomo`` to be -log(I / I0). ``"auto"`` takes L from the
        fringe in the air beside the sample, and 0 says that fringes are to stay.
    lamino_angle : float
        For laminography, the radians a by which the axis leans from square to the beam. A point
        shows in the row z cos a + (y cos θ - x sin θ) sin a from the detector's middle. ``ndim``
        is then 3.
    source_distance : float
        From the source to a flat detector, in its pixels. Each row is then a fan, or with
        ``ndim=3`` the rows are a cone about the middle one. A voxel is a pixel, seen at the axis.
    views_per_timestep : int or list of int
        For a sample that changes, the views in each time step, such as 10 or ``[150, 10, 10]``.
        They must be in the order in which they were taken. ``edge`` solves the steps together,
        and the other methods solve each alone.
    timestep : int
        Return only this step of the series, counted from 0.
    device : str
        ``"cpu"``, ``"cuda"`` for the current GPU, or one such as ``"cuda:1"``. The default is the
        CPU, or the GPU that holds ``tomo`` if that is CuPy's. The result is then CuPy's too.
    projector : str
        On the CPU, ``auto``, ``astra``, ``astra:line``, ``astra:strip``, ``astra:cuda``, ``simd``
        or ``trapezoid``. A GPU has only ``cuda``.
    num_gridx, num_gridy : int
        Rows and columns of a slice; both default to the detector's columns, or to all that a half
        acquisition shows.
    ncore : int
        Threads; all cores by default.
    memory_gb : float
        Working memory in GiB, beside input and output, shared by all threads.
    progress : bool
        Show a progress bar. By default long runs on a terminal do.
    callback : function
        Called as ``callback(slice, iteration, relative_change)``, from any thread. An exception
        in it ends the run.
    record : list
        A ``Record`` for each slice is appended to it; for ``l1`` and ``tv``, one for each kernel
        too, and in a series one for each time step. If a slice is solved again to mend it, the
        record is that of the last solve.

    Returns
    -------
    numpy.ndarray or list of them
        float32 ``(slices, num_gridx, num_gridy)``. The gradient has a first axis of ``ndim``
        more: d/d(slice) for a volume, then d/d(row) and d/d(column). A series has time
        before all other axes, unless ``timestep`` is given.

    Warns
    -----
    UserWarning
        With the words "do not fit" and the likely cause, if the views contradict the geometry.
        With the words "is empty" and the reason, if a map is.
        With the word "refine", if the geometry or the physics has been corrected.
        With the word "views_per_timestep", if the sample seems to change and that option is not
        given, or if it leaves views over.
    """
    chosen = _options_for(tomo, options, has_start=init is not None)
    context = RunContext.of(chosen)
    source = Source.of_array(
        on_host(tomo), on_host(theta), sinogram_order, on_host(mask), input_kind
    )
    axis = None if center is None else AxisLine.of_rows(on_host(center), source)
    outputs = solved(source, axis, chosen, context, on_host(init))
    films = [output if output.shape[1] > 1 else output[:, 0] for output in outputs]
    results = [beside(tomo, film if chosen.is_film else film[0]) for film in films]
    return results if chosen.is_list else results[0]


def calibrate(
    tomo: ArrayLike | Scan,
    theta: ArrayLike | None = None,
    center: ArrayLike | None = None,
    *,
    sinogram_order: bool = False,
    mask: ArrayLike | None = None,
    input_kind: str | None = None,
    preparation: Preparation | None = None,
    **options: Any,
) -> Calibration:
    """Return all that `reconstruct` would decide about a scan, from a sample of its rows.

    The arguments are those of `reconstruct`. Pass the result to any entry point as
    ``calibration``, with the same ``ndim``, and nothing is decided anew. In place of the arrays
    you may give a `Scan`, with the ``center`` and the ``preparation`` of `reconstruct_scan`.
    """
    chosen = scan.for_later_use(_options_for(tomo, options))
    context = RunContext.of(chosen)
    tomo, theta, center, mask = map(on_host, (tomo, theta, center, mask))
    if isinstance(tomo, Scan):
        if not (theta is None and mask is None and input_kind is None and not sinogram_order):
            raise ValueError("A Scan has its own angles. Give a mask or input_kind in preparation.")
        source, axis_of = Source(tomo, preparation), AxisLine.of_flag
    elif theta is None or preparation:
        raise ValueError("An array needs theta, and takes no preparation.")
    else:
        source = Source.of_array(tomo, theta, sinogram_order, mask, input_kind)
        axis_of = AxisLine.of_rows
    with context.team() as team:
        return scan.calibrate(
            source, chosen, None if center is None else axis_of(center, source), team
        )


def _options_for(tomo: Any, keywords: dict[str, Any], has_start: bool = False) -> Options:
    """CuPy's array is solved on the GPU that holds it, unless the keywords name a device."""
    device = gpu_of(tomo) if keywords.get("device") is None else keywords["device"]
    return Options.from_keywords(keywords | {"device": device}, has_start)


def solved(
    source: Source,
    axis: AxisLine | None,
    options: Options,
    context: RunContext,
    init: ArrayLike | None = None,
    outputs: Sequence[np.ndarray] = (),
) -> Sequence[np.ndarray]:
    """Return an array ``(steps, components, slices, ...)`` for each feature, or fill these."""
    if init is not None:
        options.check_taken("init")
        if not options.can_start_from_a_map:
            raise ValueError("init needs one linear feature with one component, such as 'log'.")
    series, sink = Series.of(options, source), ArraySink(outputs)
    steps, slices = len(series.wanted) if series else 1, len(source.rows)
    shape = options.num_gridx or source.columns, options.num_gridy or source.columns
    check_outputs_fit(options, steps, (slices, *shape))  # before any work
    with context.team() as team:
        calibration = scan.calibrate(source, options, axis, team)
    if init is not None:
        init = _checked_start(init, options, steps, (slices, *slice_shape(calibration, options)))
    run(source, calibration, sink, options, context, init)
    return sink.arrays


def plain_reader(
    tomo: ArrayLike, theta: ArrayLike, sinogram_order: bool = False, paganin: float | str | None = 0
) -> Reader:
    """Return a reader that takes line integrals as they are, but for any phase retrieval."""
    source = Source.of_array(tomo, theta, sinogram_order, None, "line-integrals")
    return with_retrieval(scan.plain_probe(source, Team()), paganin or 0.0, refines=False).reader


def filter_sinogram(
    tomo: ArrayLike,
    theta: ArrayLike,
    *,
    feature: Any = "log",
    sigma: float | None = None,
    bandwidth: float | None = None,
    sinogram_order: bool = False,
    ndim: int = 2,
    paganin: float | str | None = None,
) -> np.ndarray:
    """Return u * y: the line integrals of the feature map, for any algorithm to reconstruct.

    The arguments are those of ``reconstruct``, and the feature must be linear. The result is
    float32 and shaped as ``tomo``, after a first axis of ``ndim`` for the gradient. A masked array
    is interpolated where it is masked, and the result has the same mask.
    """
    options = Options(
        feature=feature, sigma=sigma, bandwidth=bandwidth, ndim=ndim, paganin=paganin, mend=False
    )
    kernels = options.linear_kernels()
    reader = plain_reader(on_host(tomo), on_host(theta), sinogram_order, options.paganin)
    reader.source.check_rows(options.ndim)
    values = reader.lines(reader.rows).tomo.swapaxes(0, 1)
    result = np.empty((len(kernels), *np.shape(tomo)), np.float32)
    for kernel, component in zip(kernels, result, strict=True):
        for index, out in enumerate(as_frames(component, sinogram_order).swapaxes(0, 1)):
            rows = np.array(around(values, index, kernel._depth), float)
            out[:] = filter_rows(rows, kernel, reader.theta, 0, out.shape[1])
    return beside(tomo, with_mask_of(tomo, result if len(result) > 1 else result[0]))


def _checked_start(
    init: ArrayLike, options: Options, steps: int, shape: tuple[int, ...]
) -> np.ndarray:
    start = np.asarray(init)
    whole = (steps, *shape) if options.is_film else shape
    if start.shape not in (whole, shape, shape[1:]) or not np.isfinite(start).all():
        raise ValueError(f"init must be finite and of the shape {whole}; it is {start.shape}.")
    return np.broadcast_to(start, (steps, *shape))
