"""``canny`` and ``zero_crossings``: edge maps of slices and volumes that are held in memory."""

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import dimensions, real_array
from ...machine.team import Team
from .detectors import Canny, Crossings, Detector
from .levels import Levels
from .linking import link_in_place, linked_slice
from .thresholds import slice_threshold


def canny(gradient: ArrayLike, low: float | None = None, high: float | None = None) -> np.ndarray:
    """Return Canny's edges: maxima along the gradient, linked by hysteresis.

    Parameters
    ----------
    gradient : array
        As ``feature="gradient"`` gives it: ``(2, rows, columns)``, ``(2, slices, rows, columns)``
        for slices that stand alone, or ``(3, slices, rows, columns)`` for a volume.
    low, high : float, optional
        Absolute thresholds on the gradient's length: an edge stays above ``low`` and somewhere
        exceeds ``high``. One follows from the other as 1 to 2; with neither, they lie just
        above what the map's noise, streaks and shading could fake.

    Returns
    -------
    numpy.ndarray
        Boolean, shaped as one component.
    """
    field = checked_gradient(gradient, "canny")
    return _detect(Canny(low, high), field, len(field))


def zero_crossings(
    laplacian: ArrayLike, threshold: float | None = None, *, ndim: int = 2
) -> np.ndarray:
    """Return the pixels nearest to where the Laplacian changes sign steeply.

    Parameters
    ----------
    laplacian : array
        ``(rows, columns)`` or ``(slices, rows, columns)``.
    threshold : float, optional
        The least slope of the Laplacian, for each pixel. By default it lies just above what the
        map's errors could fake.
    ndim : {2, 3}
        Whether the slices stand alone or make up a volume.

    Returns
    -------
    numpy.ndarray
        Boolean, of the same shape.
    """
    values, ndim = real_array("laplacian", laplacian), dimensions(ndim)
    if values.ndim not in (ndim, 3):
        wanted = "a slice or a stack" if ndim == 2 else "a volume for ndim=3"
        raise ValueError(f"zero_crossings needs {wanted}, not the shape {values.shape}.")
    return _detect(Crossings(threshold), values[None], ndim)


def checked_gradient(gradient: ArrayLike, caller: str) -> np.ndarray:
    field = real_array("gradient", gradient)
    if (field.shape[:1], field.ndim) not in (((2,), 3), ((2,), 4), ((3,), 4)):
        raise ValueError(
            f"{caller} needs a gradient: both components of slices, (2, rows, columns) or (2, "
            "slices, rows, columns), or all three of a volume, (3, slices, rows, columns), not "
            f"{field.shape}. Reconstruct feature='gradient'."
        )
    return field


def why_nothing(what: str) -> str:
    return (
        f"{what} is empty, because nothing exceeds its threshold; give a lower high or "
        "threshold, as the default can take dense structure for noise"
    )


def slice_thresholds(detector: Detector, levels: Levels) -> tuple[float, float]:
    """Return ``low`` and ``high`` for a slice that stands alone."""
    high = slice_threshold(levels) if detector.high is None else detector.high
    return detector.low_over_high * high if detector.low is None else detector.low, high


def slice_edges(detector: Detector, maps: np.ndarray) -> np.ndarray:
    """Return the edges of a slice that stands alone, from its ``(components, rows, columns)``."""
    strengths, levels = detector.trace(maps[:, None])
    return linked_slice(strengths, *slice_thresholds(detector, levels))


def _detect(detector: Detector, maps: np.ndarray, ndim: int) -> np.ndarray:
    found = np.empty(maps.shape[1:], bool if ndim == 2 else np.float32)
    if ndim == 2:
        for index in np.ndindex(found.shape[:-2]):
            found[index] = slice_edges(detector, maps[(slice(None), *index)])
        return found
    levels = []
    for k in range(len(found)):
        found[k], own = detector.trace(maps[:, np.clip([k - 1, k, k + 1], 0, len(found) - 1)])
        levels.append(own)
    if levels:
        link_in_place(detector, found, np.array(levels), Team())
    return found > 0
