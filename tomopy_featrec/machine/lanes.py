"""The lanes of a batch: its last axis, which holds the slices side by side.

A pack may straddle the last lanes of one pixel and the first of the next, so a filter across the
lanes has a table with a column of weights for each.

Numba's cache does not notice edits to this file: delete every ``__pycache__`` after making one.
"""

import math
from typing import Any

import numpy as np

from .jit import inlined
from .memory import aligned_zeros
from .packs import PACK, load

MOST_LANE_RADIUS = 8  # of a filter across the lanes, which reads so far beyond an array


def along_row(values: np.ndarray, columns: int) -> np.ndarray:
    """Repeat one value for each lane to the length of a row, so that a loop over it is flat."""
    return np.tile(np.asarray(values, np.float32), columns)


def lane_table(half: np.ndarray, lane_shape: tuple[int, ...], axis: int, used: int) -> np.ndarray:
    """Return the table of a symmetric filter along one axis of the lanes.

    ``half`` holds the centre tap and those of one side. The first ``used`` places along the axis
    are filtered, and are mirrored at both ends. Entry ``[d, lane]`` is the weight of the place
    ``d - radius`` further on. The lanes repeat for the length of a pack.
    """
    radius, size = len(half) - 1, lane_shape[axis]
    weights = np.zeros((2 * radius + 1, size), np.float32)
    source = np.pad(np.arange(used), radius, "symmetric")
    for tap, place in np.ndindex(2 * radius + 1, used):
        weights[source[place + tap] - place + radius, place] += half[abs(tap - radius)]
    lanes = math.prod(lane_shape)
    table = aligned_zeros((2 * radius + 1, lanes + PACK))
    table[:] = weights[:, np.unravel_index(np.arange(lanes + PACK) % lanes, lane_shape)[axis]]
    return table


@inlined
def filter_lanes(values: np.ndarray, at: int, stride: int, table: np.ndarray, lane: int) -> Any:
    """Return the filtered pack at an index, which begins at ``lane``.

    ``stride`` is that of the table's axis. ``values`` must be finite as far as the taps reach.
    """
    taps, width = table.shape
    first = at - taps // 2 * stride
    result = load(values, first) * load(table, lane)
    for tap in range(1, taps):
        result += load(values, first + tap * stride) * load(table, tap * width + lane)
    return result
