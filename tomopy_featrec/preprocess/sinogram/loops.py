"""The compiled loops of a row's screening.

In NumPy each would be dozens of short calls, and threads would queue for Python's lock after each.
"""

import numpy as np

from ...machine.jit import compiled


@compiled
def interpolated_gaps(values: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Fill each view's gaps linearly, and repeat its outermost rays. An empty view is zero."""
    filled, columns = np.zeros(values.shape), values.shape[1]
    for view in range(len(values)):
        line, last = filled[view], -1
        for column in range(columns):
            if not measured[view, column]:
                continue
            line[column] = values[view, column]
            for gap in range(last + 1, column):
                line[gap] = line[column]
                if last >= 0:
                    slope = (line[column] - line[last]) / (column - last)
                    line[gap] = slope * (gap - last) + line[last]
            last = column
        for gap in range(last + 1, columns):
            line[gap] = line[gap - 1] if gap else 0.0
    return filled


@compiled
def correlated(views: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the weighted sum at each place along the detector where all taps fit."""
    sums = np.zeros((len(views), views.shape[1] - taps.size + 1))
    for view in range(len(views)):
        line = sums[view]
        for k in np.flatnonzero(taps):
            tap, shifted = taps[k], views[view, k:]
            for column in range(line.size):
                line[column] += tap * shifted[column]
    return sums


@compiled
def window_medians(lines: np.ndarray, length: int) -> np.ndarray:
    """Return the median of each short window of this odd length that fits into a line."""
    count = lines.shape[1] - length + 1
    medians, ranks = (
        np.empty((len(lines), count), lines.dtype),
        np.empty((length, count), lines.dtype),
    )
    for index in range(len(lines)):
        for k, column in np.ndindex(length, count):
            ranks[k, column] = lines[index, k + column]
        # Half a bubble sort, of all windows at once, so that it runs in vectors.
        for top in range(length - 1, length // 2 - 1, -1):
            for k in range(top):
                lower, upper = ranks[k], ranks[k + 1]
                for column in range(count):
                    a, b = lower[column], upper[column]
                    lower[column], upper[column] = (a if a < b else b), (b if a < b else a)
        for column in range(count):
            medians[index, column] = ranks[length // 2, column]
    return medians
