"""Copies between a batch and the padded lines that the compiled projectors interpolate on.

A pixel and its mirror image through the rotation axis have the same weights, if the detector is
mirrored too. So each half of the image is stored beside the other ("folded"), and each weight
serves twice as many lanes.
"""

import numpy as np

from ...machine.jit import compiled, inlined
from ...machine.packs import PACK, load, store
from .gather import BLOCK, move_eight

# The lanes that are projected together: the first, how many, and the width to which they are
# padded. Lines of twice that width are folded.
Group = tuple[int, int, int]


@inlined
def clear(array: np.ndarray) -> None:
    """Numba's own assignment to an array of several axes goes number by number."""
    flat = array.reshape(-1)
    for k in range(flat.size):
        flat[k] = 0


@inlined
def copy_lanes(
    target: np.ndarray,
    at: int,
    target_step: int,
    source: np.ndarray,
    origin: int,
    source_step: int,
    count: int,
    lanes: int,
) -> None:
    """Copy ``count`` runs of so many ``lanes`` between flat arrays."""
    # Copies of a fixed length compile to vector moves. Unsigned indices avoid Numba's check for
    # negative ones.
    if lanes < 8:
        for lane in range(lanes):
            for k in range(count):
                value = source[np.uint64(origin + k * source_step + lane)]
                target[np.uint64(at + k * target_step + lane)] = value
        return
    for k in range(count):
        for part in range(0, lanes, 8):
            lane = min(part, lanes - 8)
            move_eight(target, at + k * target_step + lane, source, origin + k * source_step + lane)


@compiled
def fold_views(
    start: int, stop: int, sinogram: np.ndarray, group: Group, folded: np.ndarray
) -> None:
    """Store each view beside its mirror image, leaving the zeros that pad each line."""
    (_, bins, lanes), (first, count, width), step = sinogram.shape, group, folded.shape[2]
    source, target = sinogram.reshape(-1), folded.reshape(-1)
    for view in range(start, stop):
        at, origin = (view * (bins + 3) + 1) * step, view * bins * lanes + first
        copy_lanes(target, at, step, source, origin, lanes, bins, count)
        if step > width:
            origin += (bins - 1) * lanes
            copy_lanes(target, at + width, step, source, origin, -lanes, bins, count)


@compiled
def unfold_view(sums: np.ndarray, group: Group, view: np.ndarray) -> None:
    """Add up what the two halves of the image have given to a view."""
    (first, count, width), (bins, lanes), step = group, view.shape, sums.shape[1]
    source, target = sums.reshape(-1), view.reshape(-1)
    if step == width:
        copy_lanes(target, first, lanes, source, 0, step, bins, count)
        return
    for k in range(bins):
        at, own, mirrored = k * lanes + first, k * step, (bins - 1 - k) * step + width
        for lane in range(0, count, PACK):
            total = load(source, own + lane) + load(source, mirrored + lane)
            store(target, at + lane, at + count, total)


@compiled
def fold_band(image: np.ndarray, group: Group, upright: bool, top: int, band: np.ndarray) -> None:
    """Copy image rows (if ``upright``) or columns from ``top`` on, each beside its mirror image."""
    (rows, columns, lanes), (first, count, width), step = image.shape, group, band.shape[2]
    lines, length = (rows, columns) if upright else (columns, rows)
    along, across = (lanes, columns * lanes) if upright else (columns * lanes, lanes)
    source, target = image.reshape(-1), band.reshape(-1)
    mirrored = lines // 2 * (step > width)
    height = min(len(band), lines - mirrored - top)
    clear(band[max(0, mirrored - top) if step > width else height :])
    # Columns are copied in short pieces, so that the rows they cross stay in the cache.
    piece = length if upright else BLOCK
    for k in range(0, length, piece):
        size = min(piece, length - k)
        for n in range(height):
            at, pixel = (n * (length + 3) + k + 1) * step, (top + n) * across + k * along
            copy_lanes(target, at, step, source, pixel + first, along, size, count)
            if top + n < mirrored:
                origin = source.size - lanes - pixel + first
                copy_lanes(target, at + width, step, source, origin, -along, size, count)


@compiled
def unfold_tile(tile: np.ndarray, group: Group, top: int, left: int, image: np.ndarray) -> None:
    """Copy a tile ``(rows, columns, lanes)`` into the image, and any second half to its mirror."""
    (rows, columns, lanes), (first, count, width), step = image.shape, group, tile.shape[2]
    source, target, mirrored = tile.reshape(-1), image.reshape(-1), rows // 2 * (step > width)
    size = min(tile.shape[1], columns - left)
    for row in range(min(len(tile), rows - mirrored - top)):
        pixel, origin = ((top + row) * columns + left) * lanes, row * tile.shape[1] * step
        copy_lanes(target, pixel + first, lanes, source, origin, step, size, count)
        if top + row < mirrored:
            at = target.size - lanes - pixel + first
            copy_lanes(target, at, -lanes, source, origin + width, step, size, count)
