"""Edge maps from a gradient or a Laplacian that is smooth already."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import number

_LOW_OVER_HIGH = 0.5
_FAINTEST = 0.18  # of the typical strength, which is about an eighth of a strong edge's peak
# The length of a Gaussian noise vector exceeds 14 times its lowest decile once in 10⁹ pixels.
_NOISE_OVER_DECILE = 14


def canny(gradient: ArrayLike, low: float | None = None, high: float | None = None) -> np.ndarray:
    """Return Canny's edges: maxima along the gradient, linked by hysteresis.

    Parameters
    ----------
    gradient : array
        ``(2, rows, columns)`` or ``(2, slices, rows, columns)``, as ``feature="gradient"`` gives.
    low, high : float, optional
        Absolute thresholds on the gradient's length: an edge stays above ``low`` and somewhere
        exceeds ``high``. One follows from the other as 1 to 2; with neither, each slice gets its
        own, above its noise.

    Returns
    -------
    numpy.ndarray
        Boolean, shaped as one component.
    """
    field = _checked_map("gradient", gradient)
    if field.ndim not in (3, 4) or len(field) != 2:
        raise ValueError(
            "canny needs both components, (2, rows, columns) or (2, slices, rows, columns), not "
            f"{field.shape}. Reconstruct feature='gradient'."
        )
    low, high = check_hysteresis(low, high)
    found = np.empty(field.shape[1:], bool)
    for index in np.ndindex(found.shape[:-2]):
        pair = np.stack([field[0][index], field[1][index]]).astype(float)
        upper = canny_threshold(pair) if high is None else high
        found[index] = _linked_ridges(pair, _LOW_OVER_HIGH * upper if low is None else low, upper)
    return found


def zero_crossings(laplacian: ArrayLike, threshold: float | None = None) -> np.ndarray:
    """Return the pixels nearest to where the Laplacian changes sign steeply.

    Parameters
    ----------
    laplacian : array
        ``(rows, columns)`` or ``(slices, rows, columns)``.
    threshold : float, optional
        The least slope of the Laplacian, for each pixel. By default each slice gets its own,
        above its noise.

    Returns
    -------
    numpy.ndarray
        Boolean, of the same shape.
    """
    values = _checked_map("laplacian", laplacian)
    if values.ndim not in (2, 3):
        raise ValueError(f"zero_crossings needs a slice or a stack, not the shape {values.shape}.")
    if threshold is not None:
        threshold = number("threshold", threshold, zero=True)
    found = np.empty(values.shape, bool)
    for index in np.ndindex(found.shape[:-2]):
        one = values[index].astype(float)
        least = crossing_threshold(one) if threshold is None else threshold
        found[index] = (_sign_changes(one) | _sign_changes(one.T).T) & _is_steep(one, least)
    return found


def canny_threshold(gradient: np.ndarray) -> float:
    """Return the default of ``high`` for one slice."""
    return _automatic_threshold(np.hypot(*gradient, dtype=float))


def crossing_threshold(laplacian: np.ndarray) -> float:
    """Return the default of ``threshold`` for one slice."""
    return _automatic_threshold(_slope(laplacian.astype(float)))


def check_hysteresis(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Check Canny's thresholds, and derive ``high`` where only ``low`` is given."""
    if high is not None:
        high = number("high", high, zero=True)
    if low is None:
        return None, high
    low = number("low", low, zero=True)
    if high is not None and low > high:
        raise ValueError(f"low ({low:g}) exceeds high ({high:g}). Swap them.")
    return low, low / _LOW_OVER_HIGH if high is None else high


def _checked_map(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"The {name} must hold real, finite numbers. Check it for NaN and inf.")
    return array


def _automatic_threshold(strength: np.ndarray) -> float:
    if not strength.any():
        return 0.0
    # Only the field of view tells the noise: fewer rays cross the corners.
    row, column = np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in strength.shape[::-1]))
    noise = _NOISE_OVER_DECILE * np.quantile(strength[np.hypot(row, column) <= 0.5], 0.1)
    typical = (strength**3).sum() / (strength**2).sum()
    return float(max(noise, _FAINTEST * typical))


def _linked_ridges(gradient: np.ndarray, low: float, high: float) -> np.ndarray:
    from scipy import ndimage

    length = np.hypot(*gradient)
    where = np.nonzero(length > low)
    step = gradient[:, where[0], where[1]]
    step = step / abs(step).max(0)  # reaches the ring of the eight neighbours
    ahead, behind = (
        ndimage.map_coordinates(length, np.array(where) + sign * step, order=1, mode="nearest")
        for sign in (1, -1)
    )
    ridge = np.zeros(length.shape, bool)
    # An edge exactly between two pixels goes to one of them, whatever the rounding.
    level = length[where] * (1 + 1e-6)
    ridge[where] = (level >= ahead) & (level > behind * (1 + 2e-6))
    labels, _ = ndimage.label(ridge, np.ones((3, 3)))
    return np.isin(labels, np.unique(labels[ridge & (length > high)]))


def _slope(values: np.ndarray) -> np.ndarray:
    return np.hypot(*np.gradient(np.pad(values, 1, "edge")))[1:-1, 1:-1]


def _is_steep(values: np.ndarray, least: float) -> np.ndarray:
    from scipy import ndimage

    # The fading flank of a strong edge is steep too, but has next to nothing on its other side.
    weaker = np.minimum(ndimage.maximum_filter(values, 3), -ndimage.minimum_filter(values, 3))
    return (_slope(values) > least) & (weaker > 0.4 * least)


def _sign_changes(values: np.ndarray) -> np.ndarray:
    """Mark the smaller of two rows of opposite sign, and a zero between two such rows."""
    sign, size = np.sign(values), abs(values)
    opposite, first_is_nearer = sign[:-1] * sign[1:] < 0, size[:-1] <= size[1:]
    found = np.zeros(values.shape, bool)
    found[:-1] |= opposite & first_is_nearer
    found[1:] |= opposite & ~first_is_nearer
    found[1:-1] |= (sign[1:-1] == 0) & (sign[:-2] * sign[2:] < 0)
    return found
