"""The arrays of a reconstruction, checked and in one layout, but never copied or changed."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_angles
from ..sinogram.binning import binned, evenly_spaced
from ..sinogram.noise import difference_noise
from ..sinogram.raw import SinogramStack

_FEWEST_ROWS = 3  # of a volume: a second derivative needs as many
_SAMPLED_ROWS, _COMPARED_COLUMNS = 5, 24  # heavy binning keeps the noise out
_CLOSER = 0.8  # the steps between neighbours as degrees over those as radians; noise gives 1
_NOISE_MARGIN = 1.3  # white noise alone makes neighbours differ by 1.13 times itself
_LARGEST = float(np.finfo(np.float32).max)


def check_stack(
    tomo: ArrayLike,
    theta: ArrayLike,
    center: ArrayLike | None,
    sinogram_order: bool,
    mask: ArrayLike | None,
    first: int = 0,
    ndim: int | None = None,
    may_change: bool = False,
) -> SinogramStack:
    """Return the input as a stack of sinograms, or raise an error that says what to correct."""
    given = np.asarray(tomo)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"tomo must hold real line integrals, not {given.dtype}.")
    if given.ndim not in (2, 3) or given.size == 0:
        raise ValueError(
            "tomo must be (views, rows, columns) or one sinogram (views, columns), and not empty, "
            f"but its shape is {given.shape}."
        )
    measured = check_mask(mask, given.shape)
    if isinstance(tomo, np.ma.MaskedArray):
        measured = measured & ~np.ma.getmaskarray(tomo)
    values, measured = (as_sinograms(array, sinogram_order) for array in (given, measured))
    slices, views, columns = values.shape
    angles = check_angles(theta)
    if angles.size != views:
        hint = " Check sinogram_order." if angles.size == slices else " Give one for each view."
        raise ValueError(f"theta has {angles.size} angles, but tomo has {views} views.{hint}")
    for index in range(slices):
        if ndim != 3 and not measured[index].any():
            raise ValueError(
                f"mask excludes every ray of slice {first + index}. True marks the rays to use."
            )
        _check_values(values[index], measured[index], first + index)
    if exceeds_a_turn(angles) and _are_degrees(angles, values, measured, may_change):
        warn_of_degrees(angles)
    return SinogramStack(values, measured, angles, _check_centers(center, slices, columns), first)


def check_rows(rows: int, ndim: int | None) -> None:
    if ndim == 3 and rows < _FEWEST_ROWS:
        raise ValueError(
            f"ndim=3 needs at least {_FEWEST_ROWS} neighbouring rows, and there "
            f"{'is 1' if rows == 1 else f'are {rows}'}. Give more rows, or use ndim=2."
        )


def as_sinograms(array: np.ndarray, sinogram_order: bool) -> np.ndarray:
    """Return a view ``(slices, views, columns)``."""
    if array.ndim == 2:
        return array[None]
    return array if sinogram_order else array.swapaxes(0, 1)


def check_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask, broadcast to the data's shape."""
    given = np.asarray(True if mask is None else mask)
    if given.dtype != bool and not np.isin(given, (0, 1)).all():
        raise ValueError("mask must be boolean: True for the rays to use, False for the others.")
    try:
        return np.broadcast_to(given.astype(bool, copy=False), shape)
    except ValueError:
        raise ValueError(
            f"A mask of shape {given.shape} does not broadcast to the data's {shape}. Give "
            "(columns,) for dead columns, or a length of 1 along each axis where it is constant."
        ) from None


def exceeds_a_turn(theta: np.ndarray) -> bool:
    return bool(np.ptp(theta) > 2 * np.pi + 0.5)


def warn_of_degrees(theta: np.ndarray) -> None:
    warnings.warn(
        f"theta spans {np.ptp(theta):.4g}, which looks like degrees but is read as radians. "
        "If so, pass numpy.deg2rad(theta).",
        stacklevel=4,
    )


def _are_degrees(
    theta: np.ndarray, values: np.ndarray, measured: np.ndarray, may_change: bool
) -> bool:
    """Tell degrees from several turns: by round numbers, or by which puts like views together."""
    spans = np.ptp(theta) * np.array([1, theta.size / (theta.size - 1)])
    if not (4 * theta % 1).any() or np.isclose(spans[:, None], [180, 360], rtol=1e-4).any():
        return True
    if may_change:  # then views that follow each other are the most alike in any case
        return False
    rows = evenly_spaced(len(values), _SAMPLED_ROWS)
    whole = np.where(measured[rows], values[rows], 0).sum(axis=0, dtype=float)
    factor = -(-whole.shape[1] // _COMPARED_COLUMNS)
    views = binned(whole, factor)
    as_degrees, as_radians = (
        np.median(abs(np.diff(views[np.argsort(angles % (2 * np.pi))], axis=0)).sum(axis=1))
        for angles in (np.deg2rad(theta), theta)
    )
    if as_degrees >= _CLOSER * as_radians or whole.shape[1] < 5:
        return False
    # A sample that changes is most alike in time too, but less so than after a slight turn.
    rim_moves = np.deg2rad(np.median(np.diff(np.sort(theta)))) * views.shape[1] / 2
    by_turning = rim_moves * np.median(abs(np.diff(views)).sum(axis=1))
    by_noise = difference_noise(whole, 4) / np.sqrt(factor) * views.shape[1]
    return bool(as_degrees < by_turning + _NOISE_MARGIN * by_noise)


def _check_values(values: np.ndarray, measured: np.ndarray, number: int) -> None:
    bad = measured & ~(abs(values.astype(float)) <= _LARGEST)
    if bad.any():
        view, column = np.argwhere(bad)[0]
        raise ValueError(
            f"tomo is NaN or inf at view {view}, row {number}, column {column}, and at "
            f"{bad.sum() - 1} more places in that row. Replace them (tomopy.remove_nan, or "
            "clip before the logarithm), or exclude them with mask=numpy.isfinite(tomo)."
        )


def _check_centers(center: ArrayLike | None, slices: int, columns: int) -> np.ndarray:
    given = np.asarray(columns / 2 if center is None else center)
    if given.dtype.kind not in "iuf" or given.ndim > 1 or given.size not in (1, slices):
        raise ValueError(
            f"center must be one number or one for each of the {slices} slices, not "
            f"{given.dtype} of shape {given.shape}."
        )
    centers = np.broadcast_to(given.astype(np.float32).astype(float), slices)
    off = ~((centers >= 0) & (centers <= columns))
    if off.any():
        raise ValueError(
            f"center={centers[off][0]:g} is off the detector, which has {columns} columns. Give "
            "the centre of rotation in pixels from the detector's left end, after any cropping and "
            "binning."
        )
    return centers
