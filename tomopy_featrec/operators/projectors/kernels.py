"""The loops of the compiled projectors.

Both directions use the same gather, in which an output sample adds up two neighbours on each of a
few source lines. In back-projection the lines are views and the samples are pixels. In forward
projection the lines are image rows or columns and the samples are rays. Slices are the innermost
axis and fill the vector lanes.

The weights come from a ``table`` of footprints, ``(layers, blocks, ...)``. Where that has no layer,
they are computed as they are needed.

Numba's cache of ``astra_export`` does not notice edits to this file: delete ``__pycache__`` then.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...machine.jit import compiled, inlined
from .folding import Group, clear, fold_band, unfold_tile, unfold_view
from .gather import (
    BLOCK,
    FOOTPRINTS,
    PEAK,
    SLOPE,
    START,
    STEP,
    compute_footprints,
    gather,
    prefetch,
)

TILE = 16  # pixels along each side of a back-projected tile
# Forward projection works on one piece of the image at a time, so that it stays in the cache.
BAND = 64  # lines of the image in a piece
CHUNK = 16  # pixels along those lines
_AHEAD = 5  # blocks of footprints that are fetched early


@inlined
def first_block_of_tile(top: int, left: int, view: int, columns: int, views: int) -> int:
    """Return where the back-projection's table has a tile's footprints on a block of views."""
    tile = top // TILE * -(-columns // TILE) + left // TILE
    return (tile * -(-views // BLOCK) + view // BLOCK) * (TILE * TILE // BLOCK)


@compiled
def back_project(
    start: int,
    stop: int,
    tile: np.ndarray,
    folded: np.ndarray,
    group: Group,
    cos: np.ndarray,
    sin: np.ndarray,
    table: np.ndarray,
    radius: float,
    image: np.ndarray,
) -> None:
    """Back-project the rows of tiles ``start:stop``. Tiles beyond ``radius`` become zero."""
    (rows, columns, _), (views, length, step) = image.shape, folded.shape
    own_rows = rows - rows // 2 * (step > group[2])
    lines, computed = np.zeros((TILE, views, 4), np.float32), np.empty(FOOTPRINTS, np.float32)
    layers, blocks = table.shape[:2]
    for top in range(start * TILE, stop * TILE, TILE):
        height = min(TILE, own_rows - top)
        for row in range(0 if layers else height):
            for view in range(cos.size):
                line, major = lines[row, view], max(abs(cos[view]), abs(sin[view]))
                x, y = -(columns - 1) / 2, (rows - 1) / 2 - top - row
                line[START] = x * cos[view] + y * sin[view] + (length - 2) / 2
                line[STEP], line[PEAK], line[SLOPE] = cos[view], 1 / major, 1 / major**2
        for left in range(0, columns, TILE):
            clear(tile)
            is_wanted = np.hypot(_off_centre(top, rows), _off_centre(left, columns)) <= radius
            for view in range(0, views * is_wanted, BLOCK):
                first = first_block_of_tile(top, left, view, columns, views)
                for at in range(0, height * TILE, BLOCK):
                    if not layers:
                        entry, column = at // TILE * views + view, left + at % TILE
                        compute_footprints(computed, lines, entry, column, length)
                        gather(tile, at, folded, view, computed, 0)
                    for layer in range(layers):
                        block = layer * blocks + first + at // BLOCK
                        prefetch(table, block + _AHEAD)
                        gather(tile, at, folded, view, table, block)
            unfold_tile(tile, group, top, left, image)


@inlined
def _off_centre(first: int, size: int) -> float:
    """Return how near a tile comes to the middle of one axis."""
    return max(0.0, first - (size - 1) / 2, (size - 1) / 2 - (first + TILE - 1))


@compiled
def _count_filled(band: np.ndarray, filled: np.ndarray) -> None:
    """For each strip of BLOCK lines, store a running count of its nonzero positions.

    The difference of two counts tells whether a stretch is all zero and can be skipped.
    """
    _, length, width = band.shape
    bits = band.reshape(-1).view(np.uint32)
    for strip in range(BAND // BLOCK):
        for k in range(length):
            found = np.uint32(0)
            for n in range(strip * BLOCK, (strip + 1) * BLOCK):
                for lane in range(width):
                    found |= bits[np.uint64((n * length + k) * width + lane)] & 0x7FFFFFFF
                if found:
                    break
            filled[strip, k + 1] = filled[strip, k] + (found != 0)


@register_jitable
def is_upright(cos: Any, sin: Any) -> Any:
    """Tell whether a view's rays are followed from row to row, and not from column to column."""
    return np.abs(cos) >= np.abs(sin)


def order_of_views(cos: np.ndarray) -> np.ndarray:
    """Sorted so, a thread's views mostly run all along rows or all along columns.

    It then has to fold the image in only one of the two ways.
    """
    return np.argsort(abs(cos))


@compiled
def forward_project(
    start: int,
    stop: int,
    scratch: np.ndarray,
    image: np.ndarray,
    group: Group,
    cos: np.ndarray,
    sin: np.ndarray,
    order: np.ndarray,
    table: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
    sinogram: np.ndarray,
) -> None:
    """Fill the views ``order[start:stop]``, skipping the parts of the image that are zero.

    ``places`` says where the table has each view, strip of BLOCK lines and block of rays, or is -1.
    """
    (rows, columns, _), (_, rays, width), bins = image.shape, sums.shape, sinogram.shape[1]
    ray_blocks, strips, (layers, blocks) = rays // BLOCK, BAND // BLOCK, table.shape[:2]
    computed = np.empty(FOOTPRINTS, np.float32)
    for upright in (True, False):
        views = [v for v in order[start:stop] if is_upright(cos[v], sin[v]) == upright]
        if len(views) == 0:
            continue
        count, length = (rows, columns) if upright else (columns, rows)
        band = scratch[: BAND * (length + 3) * width].reshape(BAND, length + 3, width)
        band[:, 0] = band[:, -2:] = 0
        if group[1] < group[2]:  # what is left in unused lanes would pass for a sample
            clear(band)
        for view in views:
            clear(sums[view])
        filled = np.zeros((strips, length + 4), np.int32)
        lines = np.empty((len(views), BAND, 4), np.float32)
        done = np.empty((len(views), strips), np.int64)
        for top in range(0, count - count // 2 * (width > group[2]), BAND):
            fold_band(image, group, upright, top, band)
            _count_filled(band, filled)
            for i, view in enumerate(views):
                along, across = (cos[view], -sin[view]) if upright else (-sin[view], cos[view])
                for n in range(BAND):
                    shift = (bins - 1) / 2 + (top + n - (count - 1) / 2) * across
                    lines[i, n, START] = (length + 1) / 2 - shift / along
                    lines[i, n, STEP] = 1 / along
                    lines[i, n, PEAK] = lines[i, n, SLOPE] = 1 / abs(along)
            done[:] = 0
            for edge in range(CHUNK, length + CHUNK + 4, CHUNK):
                for strip in range(strips):
                    n, in_table = strip * BLOCK, top // BLOCK + strip
                    for i, view in enumerate(views):
                        step = lines[i, n, STEP]
                        ends = lines[i, n, START], lines[i, n + BLOCK - 1, START]
                        low = min(ends) + min(0, (BLOCK - 1) * step) - 1
                        high = max(ends) + max(0, (BLOCK - 1) * step) + 3
                        while done[i, strip] < ray_blocks:
                            own = done[i, strip] if step > 0 else ray_blocks - 1 - done[i, strip]
                            ray = own * BLOCK
                            if low + ray * step >= edge:
                                break
                            done[i, strip] += 1
                            first = min(max(int(low + ray * step), 0), length + 3)
                            last = min(max(int(high + ray * step), 0), length + 3)
                            if filled[strip, last] <= filled[strip, first]:
                                continue
                            at = view * rays + ray
                            if not layers:
                                compute_footprints(computed, lines, i * BAND + n, ray, length + 3)
                                gather(sums, at, band, n, computed, 0)
                            elif places[view, in_table, own] >= 0:
                                for layer in range(layers):
                                    block = layer * blocks + places[view, in_table, own]
                                    prefetch(table, block + _AHEAD)
                                    gather(sums, at, band, n, table, block)
        for view in views:
            unfold_view(sums[view], group, sinogram[view])
