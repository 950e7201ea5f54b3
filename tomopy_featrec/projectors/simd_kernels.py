"""The compiled loops of the matrix-free projector.

Both directions use the same gather, in which an output sample adds up linear interpolations on a
few source lines. In back-projection the lines are views and the samples are pixels. In forward
projection the lines are image rows or columns and the samples are rays. Slices are the innermost
axis and fill the vector lanes.

A pixel and its mirror image through the rotation axis have the same weights, if the detector is
mirrored too. So each half of the image is stored beside the other ("folded"), and each computed
weight serves twice as many lanes.
"""

import numpy as np

from ..machine.jit import compiled
from .simd_gather import BLOCK, PEAK, SLOPE, START, STEP, gather, move_eight

TILE = 16  # pixels along each side of a back-projected tile
# Forward projection works on one piece of the image at a time, so that it stays in the cache.
_BAND = 32  # lines of the image in a piece
_CHUNK = 32  # pixels along those lines


@compiled
def _copy_lanes(
    target: np.ndarray,
    at: int,
    target_step: int,
    source: np.ndarray,
    origin: int,
    source_step: int,
    count: int,
    width: int,
) -> None:
    """Copy ``count`` runs of ``width`` numbers between flat arrays."""
    # Copies of a fixed length compile to vector moves. Unsigned indices avoid Numba's check for
    # negative ones.
    if width < 8:
        for lane in range(width):
            for k in range(count):
                value = source[np.uint64(origin + k * source_step + lane)]
                target[np.uint64(at + k * target_step + lane)] = value
        return
    for k in range(count):
        for part in range(0, width, 8):
            move_eight(target, at + k * target_step + part, source, origin + k * source_step + part)


@compiled
def fold_views(sinogram: np.ndarray, folded: np.ndarray) -> None:
    """Store each view beside its mirror image, leaving the zeros that pad each line."""
    views, bins, width = sinogram.shape
    source, target = sinogram.reshape(-1), folded.reshape(-1)
    for view in range(views):
        at, origin = (view * (bins + 3) + 1) * 2 * width, view * bins * width
        _copy_lanes(target, at, 2 * width, source, origin, width, bins, width)
        origin += (bins - 1) * width
        _copy_lanes(target, at + width, 2 * width, source, origin, -width, bins, width)


@compiled
def back_project(
    start: int, stop: int, folded: np.ndarray, cos: np.ndarray, sin: np.ndarray, image: np.ndarray
) -> None:
    """Back-project the tile rows ``start:stop`` of the upper half, and their mirror images."""
    rows, columns, width = image.shape
    flat, half = image.reshape(-1), (rows + 1) // 2
    tile = np.empty(TILE * TILE * 2 * width, np.float32)
    lines = np.zeros((TILE, folded.shape[0], 4), np.float32)
    for top in range(start * TILE, min(stop * TILE, half), TILE):
        height = min(TILE, half - top)
        for row in range(height):
            for view in range(cos.size):
                line, major = lines[row, view], max(abs(cos[view]), abs(sin[view]))
                x, y = -(columns - 1) / 2, (rows - 1) / 2 - top - row
                line[START] = x * cos[view] + y * sin[view] + (folded.shape[1] - 2) / 2
                line[STEP], line[PEAK], line[SLOPE] = cos[view], 1 / major, 1 / major**2
        for left in range(0, columns, TILE):
            tile[:] = 0
            for view in range(0, folded.shape[0], BLOCK):
                for row in range(height):
                    entry = row * folded.shape[0] + view
                    for k in range(0, TILE, BLOCK):
                        gather(tile, row * TILE + k, folded, view, lines, entry, left + k)
            count = min(TILE, columns - left)
            for row in range(height):
                at, origin = ((top + row) * columns + left) * width, row * TILE * 2 * width
                if top + row < rows // 2:
                    mirror = flat.size - width - at
                    _copy_lanes(flat, mirror, -width, tile, origin + width, 2 * width, count, width)
                _copy_lanes(flat, at, width, tile, origin, 2 * width, count, width)


@compiled
def _fold_band(image: np.ndarray, upright: bool, top: int, band: np.ndarray) -> None:
    """Copy image rows (if ``upright``) or columns from ``top`` on, each beside its mirror image."""
    rows, columns, width = image.shape
    count, length = (rows, columns) if upright else (columns, rows)
    along, across = (width, columns * width) if upright else (columns * width, width)
    source, target = image.reshape(-1), band.reshape(-1)
    height, mirrored = min(_BAND, (count + 1) // 2 - top), min(_BAND, count // 2 - top)
    band[mirrored:] = 0
    # Columns are copied in short pieces, so that the rows they cross stay in the cache.
    piece = length if upright else BLOCK
    for k in range(0, length, piece):
        size = min(piece, length - k)
        for n in range(height):
            at, origin = (n * (length + 3) + k + 1) * 2 * width, (top + n) * across + k * along
            _copy_lanes(target, at, 2 * width, source, origin, along, size, width)
            if n < mirrored:
                origin = source.size - width - origin
                _copy_lanes(target, at + width, 2 * width, source, origin, -along, size, width)


@compiled
def _count_filled(band: np.ndarray, filled: np.ndarray) -> None:
    """For each strip of BLOCK lines, store a running count of its nonzero positions.

    The difference of two counts tells whether a stretch is all zero and can be skipped.
    """
    _, length, width = band.shape
    bits = band.reshape(_BAND, -1).view(np.uint32)
    merged = np.empty(bits.shape[1], np.uint32)
    for strip in range(_BAND // BLOCK):
        merged[:] = 0
        for n in range(strip * BLOCK, (strip + 1) * BLOCK):
            for k in range(merged.size):
                merged[k] |= bits[n, k]
        for k in range(length):
            found = np.uint32(0)
            for lane in range(width):
                found |= merged[np.uint64(k * width + lane)]
            filled[strip, k + 1] = filled[strip, k] + (found & 0x7FFFFFFF != 0)


def forward_scratch(image: tuple[int, ...], views: int, bins: int) -> int:
    """Return how many floats of scratch ``forward_project`` needs for so many views."""
    size = (_BAND * (max(image[:2]) + 3) + views * (bins + BLOCK)) * 2 * image[2]
    return size + -size % 16  # rounded up, so that each thread's scratch starts on a cache line


@compiled
def forward_project(
    start: int,
    stop: int,
    scratch: np.ndarray,
    image: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    order: np.ndarray,
    sinogram: np.ndarray,
) -> None:
    """Fill the views ``order[start:stop]``, skipping the parts of the image that are zero."""
    rows, columns, width = image.shape
    bins = sinogram.shape[1]
    groups = (bins + BLOCK - 1) // BLOCK
    strips = _BAND // BLOCK
    for upright in (True, False):
        views = [v for v in order[start:stop] if (abs(cos[v]) >= abs(sin[v])) == upright]
        if len(views) == 0:
            continue
        count, length = (rows, columns) if upright else (columns, rows)
        middle = _BAND * (length + 3) * 2 * width
        end = middle + len(views) * groups * BLOCK * 2 * width
        scratch[:end] = 0
        band = scratch[:middle].reshape(_BAND, length + 3, 2 * width)
        filled = np.zeros((strips, length + 4), np.int32)
        sums = scratch[middle:end].reshape(len(views), groups * BLOCK, 2 * width)
        lines = np.empty((len(views), _BAND, 4), np.float32)
        done = np.empty((len(views), strips), np.int64)
        for top in range(0, (count + 1) // 2, _BAND):
            _fold_band(image, upright, top, band)
            _count_filled(band, filled)
            for i, view in enumerate(views):
                along, across = (cos[view], -sin[view]) if upright else (-sin[view], cos[view])
                for n in range(_BAND):
                    shift = (bins - 1) / 2 + (top + n - (count - 1) / 2) * across
                    lines[i, n, START] = (length + 1) / 2 - shift / along
                    lines[i, n, STEP] = 1 / along
                    lines[i, n, PEAK] = lines[i, n, SLOPE] = 1 / abs(along)
            done[:] = 0
            for edge in range(_CHUNK, length + 3 * _CHUNK, _CHUNK):
                for strip in range(strips):
                    n = strip * BLOCK
                    for i in range(len(views)):
                        step = lines[i, n, STEP]
                        ends = lines[i, n, START], lines[i, n + BLOCK - 1, START]
                        low = min(ends) + min(0, (BLOCK - 1) * step) - 1
                        high = max(ends) + max(0, (BLOCK - 1) * step) + 3
                        while done[i, strip] < groups:
                            group = done[i, strip] if step > 0 else groups - 1 - done[i, strip]
                            ray = group * BLOCK
                            if low + ray * step >= edge:
                                break
                            done[i, strip] += 1
                            first = min(max(int(low + ray * step), 0), length + 3)
                            last = min(max(int(high + ray * step), 0), length + 3)
                            if filled[strip, last] > filled[strip, first]:
                                at = i * groups * BLOCK + ray
                                gather(sums, at, band, n, lines, i * _BAND + n, ray)
        for i, view in enumerate(views):
            for k in range(bins):
                for lane in range(width):
                    sinogram[view, k, lane] = sums[i, k, lane] + sums[i, bins - 1 - k, width + lane]
