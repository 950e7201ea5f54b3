"""The compiled loops of the edge detectors, which are ten times as quick as SciPy's filters."""

import numpy as np

from ...machine.jit import compiled, inlined


@compiled
def gradient_lengths(window: np.ndarray) -> np.ndarray:
    """Return the length of the vectors along the first axis, in double precision."""
    components = window.reshape(len(window), -1)
    lengths = np.zeros(components.shape[1])
    for component in components:
        for k in range(lengths.size):
            lengths[k] += np.float64(component[k]) ** 2
    return np.sqrt(lengths, lengths).reshape(window.shape[1:])


@compiled
def ridge_strengths(window: np.ndarray, lengths: np.ndarray, least: float) -> np.ndarray:
    """Return the middle slice's lengths above ``least`` that are maxima along the gradient."""
    ndim, slices, rows, columns = window.shape
    middle, result = slices // 2, np.zeros((rows, columns))
    for row in range(rows):
        for column in range(columns):
            length = lengths[middle, row, column]
            if length <= least:
                continue
            up = np.float64(window[0, middle, row, column]) * (ndim == 3)
            down = np.float64(window[ndim - 2, middle, row, column])
            right = np.float64(window[ndim - 1, middle, row, column])
            # The step ends on the square or cube of the nearest neighbours.
            longest = max(abs(up), abs(down), abs(right))
            up, down, right = up / longest, down / longest, right / longest
            # The margins break ties: an edge exactly between two pixels is given to just one of
            # them, whatever the rounding errors.
            raised = length * (1 + 1e-6)
            if raised >= _interpolated(lengths, middle + up, row + down, column + right):
                behind = _interpolated(lengths, middle - up, row - down, column - right)
                result[row, column] = length * (raised > behind * (1 + 2e-6))
    return result


@inlined
def _neighbours(place: float, size: int) -> tuple[int, int, float]:
    place = min(max(place, 0.0), size - 1.0)
    return int(place), min(int(place) + 1, size - 1), place - int(place)


@inlined
def _interpolated(values: np.ndarray, level: float, row: float, column: float) -> float:
    """Interpolate linearly. The outermost values go on beyond the array."""
    front, back, behind = _neighbours(level, values.shape[0])
    top, bottom, below = _neighbours(row, values.shape[1])
    left, right, beside = _neighbours(column, values.shape[2])
    total = 0.0
    for k, share in ((front, 1 - behind), (back, behind)):
        upper = values[k, top, left] * (1 - beside) + values[k, top, right] * beside
        lower = values[k, bottom, left] * (1 - beside) + values[k, bottom, right] * beside
        total += share * (upper * (1 - below) + lower * below)
    return total


@compiled
def largest_nearby(images: np.ndarray, reach: int) -> np.ndarray:
    """Return the largest value in a square about each pixel, for ``(slices, rows, columns)``."""
    slices, rows, columns = images.shape
    result, line = np.empty_like(images), np.empty(columns, images.dtype)
    for k, row in np.ndindex(slices, rows):
        line[:] = images[k, row]
        for other in range(max(0, row - reach), min(rows, row + reach + 1)):
            _raise(line, images[k, other])
        out = result[k, row]
        out[:] = line
        for distance in range(1, min(reach + 1, columns)):
            _raise(out[distance:], line)
            _raise(out[:-distance], line[distance:])
    return result


@inlined
def _raise(values: np.ndarray, others: np.ndarray) -> None:
    for k in range(values.size):
        values[k] = others[k] if others[k] > values[k] else values[k]
