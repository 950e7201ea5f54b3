"""The gradient of a batch on the corners between its voxels, and blurs across its slices.

Arrays are ``(rows, columns, slices)``, made flat. The corner at an index lies half a voxel past the
voxel at that index, along each axis that is coupled. The last corner along an axis is unused.
``shape`` is ``(rows, columns, slices, coupled)``.

Numba's cache does not notice edits to this file: delete ``__pycache__`` after making one.
"""

from typing import Any

import numpy as np

from ...machine.jit import inlined
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK, load

Shape = tuple[int, int, int, bool]


@inlined
def gradient(image: np.ndarray, at: int, right: int, down: int, coupled: bool) -> Any:
    """Return the slopes along rows, columns and slices, each the mean over the corner's edges."""
    rows, columns, total = _in_plane(image, at, right, down)
    if not coupled:
        return rows * 0.5, columns * 0.5, total * 0
    next_rows, next_columns, next_total = _in_plane(image, at + 1, right, down)
    return (rows + next_rows) * 0.25, (columns + next_columns) * 0.25, (next_total - total) * 0.25


@inlined
def divergence(field: Any, at: int, right: int, down: int, coupled: bool) -> Any:
    """Return minus the transpose of ``gradient``, of a field with three arrays."""
    first = at - right - down
    own = _in_plane(field[0], first, right, down)[0] + _in_plane(field[1], first, right, down)[1]
    if not coupled:
        return own * 0.5
    own += _in_plane(field[2], first, right, down)[2]
    first -= 1
    other = _in_plane(field[0], first, right, down)[0] + _in_plane(field[1], first, right, down)[1]
    return (own + other - _in_plane(field[2], first, right, down)[2]) * 0.25


@inlined
def _in_plane(values: np.ndarray, at: int, right: int, down: int) -> Any:
    """Return the differences along rows and columns of a square of four, and its sum."""
    first, last = load(values, at), load(values, at + down + right)
    beside, below = load(values, at + right), load(values, at + down)
    falling, rising = last - first, below - beside
    return falling + rising, falling - rising, (first + last) + (beside + below)


def across_slices(half: np.ndarray, used: int, slices: int) -> np.ndarray:
    """Return for ``blur_across`` a symmetric filter that is mirrored at both ends of the slices.

    Entry ``[d, k]`` is the weight of slice ``k + d - radius`` in slice k, and k wraps around.
    """
    radius = len(half) - 1
    table = aligned_zeros((2 * radius + 1, slices + PACK))
    source = np.pad(np.arange(used), radius, "symmetric")
    for d, k in np.ndindex(2 * radius + 1, used):
        table[source[k + d] - k + radius, k::slices] += half[abs(d - radius)]
    return table


@inlined
def blur_across(values: np.ndarray, at: int, table: np.ndarray, first_slice: int) -> Any:
    """Return the pack at an index, blurred across slices. ``values`` needs a finite margin."""
    taps, width = table.shape
    total = load(values, at - taps // 2) * load(table, first_slice)
    for d in range(1, taps):
        total += load(values, at + d - taps // 2) * load(table, d * width + first_slice)
    return total
