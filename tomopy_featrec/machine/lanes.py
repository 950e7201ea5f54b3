"""The lanes of a batch: its last axis, which holds the slices side by side.

A pack may straddle the last lanes of one pixel and the first of the next, so a filter across the
lanes has a table with a column of weights for each.
"""

import math
from typing import Any

import numpy as np

from .devices import Array
from .jit import compiled, inlined
from .memory import aligned_zeros
from .packs import PACK, load, store
from .sweeps import Place, sweep
from .team import Team

MOST_LANE_RADIUS = 8  # of a filter across the lanes, which reads so far beyond an array


def lanes_first(batch: Array, team: Team, out: Array = None) -> Array:
    """Return a copy ``(lanes, rows, columns)``. NumPy would read the whole batch for each lane."""
    out = team.device.zeros((batch.shape[2], *batch.shape[:2])) if out is None else out
    if team.device.is_gpu:
        out[:] = batch.transpose(2, 0, 1)
    else:
        team.share(_copy_rows, len(batch), batch, out.transpose(1, 2, 0))
    return out


def lanes_last(slices: np.ndarray, team: Team) -> np.ndarray:
    """Return the batch that holds these slices, on the host."""
    batch = aligned_zeros((*slices.shape[1:], len(slices)))
    team.share(_copy_rows, len(batch), slices.transpose(1, 2, 0), batch)
    return batch


@compiled
def _copy_rows(start: int, stop: int, source: np.ndarray, target: np.ndarray) -> None:
    _, columns, lanes = source.shape
    for row in range(start, stop):
        for first in range(0, columns, 64):
            for lane in range(lanes):
                for column in range(first, min(first + 64, columns)):
                    target[row, column, lane] = source[row, column, lane]


def add_scaled(total: Array, factor: float, values: Array, team: Team) -> None:
    """Add to an array without a temporary one."""
    sweep(team, _add_scaled, 1, total.size, total.ravel(), factor, values.ravel())


@inlined
def _add_scaled(place: Place, total: Array, factor: float, values: Array) -> None:
    store(total, place.at, place.end, load(total, place.at) + load(values, place.at) * factor)


@compiled
def dot_by_lane(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NumPy would add in another order for another number of lanes."""
    sums = np.zeros(first.shape[1])
    for pixel in range(len(first)):
        for lane in range(sums.size):
            sums[lane] += np.float64(first[pixel, lane]) * second[pixel, lane]
    return sums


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


def blur_lanes(source: Array, table: Array, stride: int, target: Array, team: Team) -> None:
    """Filter a batch along the axis of its lanes that has this stride."""
    lanes = source.shape[-1]
    sweep(team, _blur_lanes, source.size // lanes, lanes, source, stride, table, target)


@inlined
def _blur_lanes(place: Place, source: Array, stride: int, table: Array, target: Array) -> None:
    store(target, place.at, place.end, filter_lanes(source, place.at, stride, table, place.k))
