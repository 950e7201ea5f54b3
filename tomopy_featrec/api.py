"""The calls that need no host: ``reconstruct`` and ``filter_sinogram``."""

from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import warn
from .arguments.arrays import as_sinograms, check_rows, check_stack
from .arguments.options import Options
from .arguments.timesteps import why_steps_are_poor
from .engine.context import RunContext
from .engine.empty_maps import why_empty
from .engine.in_memory import lacks_edges, reconstruct_into, why_views_do_not_fit
from .engine.outputs import new_outputs
from .engine.retrieval import retrieval_for, why_phase_is_in_doubt
from .engine.windows import Series
from .machine.blas import one_blas_thread
from .machine.limits import usable_cores
from .machine.progress import Progress
from .sinogram.feature_data import around, filter_rows
from .sinogram.masks import filled_frames, with_mask_of


def reconstruct(
    tomo: ArrayLike,
    theta: ArrayLike,
    center: ArrayLike | None = None,
    *,
    sinogram_order: bool = False,
    mask: ArrayLike | None = None,
    init: ArrayLike | None = None,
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
        slice. The default is ``columns / 2``.
    sinogram_order : bool
        ``tomo`` is ``(rows, views, columns)``.
    mask : boolean array, optional
        True for the rays to use. It is broadcast to the shape of ``tomo``.
    init : array, optional
        A start value for ``l1`` or ``tv``, shaped as the result of one scalar, linear feature.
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
    views_per_timestep : int or list of int
        For a sample that changes, the views in each time step, such as 10 or ``[150, 10, 10]``.
        They must be in the order in which they were taken. ``edge`` solves the steps together,
        and the other methods solve each alone.
    timestep : int
        Return only this step of the series, counted from 0.
    projector : str
        ``auto``, ``astra``, ``astra:line``, ``astra:strip``, ``astra:cuda``, ``simd`` or
        ``trapezoid``.
    num_gridx, num_gridy : int
        Rows and columns of a slice; both default to the detector's columns.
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
        With the word "paganin", if the views have phase fringes and that option is not given.
        With the word "views_per_timestep", if the sample seems to change and that option is not
        given, or if it leaves views over.
    """
    chosen = Options.from_keywords(options, has_start=init is not None)
    stack = check_stack(tomo, theta, center, sinogram_order, mask, 0, chosen.ndim, chosen.is_series)
    slices, views, columns = stack.values.shape
    shape = slices, chosen.num_gridx or columns, chosen.num_gridy or columns
    series = Series.of(chosen, views)
    steps = len(series.wanted) if series else 1
    start = None if init is None else _checked_start(init, chosen, steps, shape)
    warn(why_steps_are_poor(series.counts, stack.theta) if series else None)
    retrieval = retrieval_for(stack, chosen)
    outputs = new_outputs(chosen, steps, shape)
    with one_blas_thread():
        with closing(Progress(steps * slices, chosen.progress)) as progress:
            context = RunContext(chosen.ncore or usable_cores(), progress)
            task, reports = reconstruct_into(outputs, stack, chosen, context, start, retrieval)
        warn(why_phase_is_in_doubt(stack, chosen, retrieval))
        warn(why_views_do_not_fit(task, stack, reports, context.cores))
    warn(why_empty((report.entry for report in reports), chosen, lacks_edges(outputs, chosen)))
    films = [output if output.shape[1] > 1 else output[:, 0] for output in outputs]
    results = [film if chosen.is_film else film[0] for film in films]
    return results if chosen.is_list else results[0]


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
    filled = filled_frames(tomo, sinogram_order)
    stack = check_stack(filled, theta, None, sinogram_order, None, ndim=options.ndim)
    check_rows(len(stack.rows), options.ndim)
    if paganin is not None:
        masked = check_stack(tomo, theta, None, sinogram_order, None, ndim=3)
        retrieval = retrieval_for(masked, options)
        warn(why_phase_is_in_doubt(masked, options, retrieval))
        stack = retrieval.applied_to(stack) if retrieval else stack
    result = np.empty((len(kernels), *np.shape(tomo)), np.float32)
    for kernel, component in zip(kernels, result, strict=True):
        for index, out in enumerate(as_sinograms(component, sinogram_order)):
            rows = np.array(around(stack.values, index, kernel._depth), float)
            out[:] = filter_rows(rows, kernel, stack.theta, 0, out.shape[1])
    return with_mask_of(tomo, result if len(result) > 1 else result[0])


def _checked_start(
    init: ArrayLike, options: Options, steps: int, shape: tuple[int, ...]
) -> np.ndarray:
    options.check_taken("init")
    if not options.can_start_from_a_map:
        raise ValueError("init needs one linear feature with one component, such as 'log'.")
    start = np.asarray(init)
    whole = (steps, *shape) if options.is_film else shape
    if start.shape not in (whole, shape, shape[1:]) or not np.isfinite(start).all():
        raise ValueError(f"init must be finite and of the shape {whole}; it is {start.shape}.")
    return np.broadcast_to(start, (steps, *shape))
