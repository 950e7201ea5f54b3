"""The compiled loops of the matrix-free projector.

Both directions are the same gather: an output sample adds up linear interpolations on a few
source lines. Backwards the lines are views and the samples pixels; forwards the lines are image
rows or columns and the samples rays. Slices are the innermost axis and fill the vector lanes.
A pixel and its mirror image through the axis have the same weights on a mirrored detector, so
half of the image is folded onto the other half: twice the lanes for each computed weight.

Everything lives in one file because Numba's cache notices edits to this file only.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..runtime.jit import compiled

WIDTHS = (1, 2, 4, 8, 16)  # lanes before folding
BLOCK = 8  # one gather adds BLOCK lines to BLOCK samples
TILE = 16  # pixels along each side of a back-projected tile
_BAND, _CHUNK = 32, 32  # lines and pixels of the image that stay in cache going forwards
_START, _STEP, _PEAK, _SLOPE = range(4)

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class _Vectors:
    """Portable LLVM vector instructions, which Numba's own vectoriser does not find here."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def address(self, pointer: Any, offset: Any, count: int) -> Any:
        offset = _INT(offset) if isinstance(offset, int) else offset
        vector = ir.VectorType(_FLOAT, count)
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), vector.as_pointer())

    def load(self, pointer: Any, offset: Any, count: int) -> Any:
        return self.builder.load(self.address(pointer, offset, count), align=4)

    def pick(self, first: Any, second: Any, indices: Any) -> Any:
        mask = ir.Constant(ir.VectorType(_INT, len(indices)), list(indices))
        return self.builder.shuffle_vector(first, second, mask)

    def splat(self, scalar: Any, count: int) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, 1), None)
        single = self.builder.insert_element(empty, scalar, _INT(0))
        return self.pick(single, single, [0] * count)

    def join(self, parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        left, right = self.join(parts[: len(parts) // 2]), self.join(parts[len(parts) // 2 :])
        return self.pick(left, right, range(2 * left.type.count))

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        name, kind = f"llvm.fmuladd.v{a.type.count}f32", ir.FunctionType(a.type, [a.type] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [a, b, c])

    def keep(self, comparison: str, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(comparison, a, b), a, b)


def _emit_footprint(v: _Vectors, line: Any, samples: Any, limit: Any) -> tuple[Any, Any, Any]:
    """Return the left neighbour of each sample on one line, and both neighbours' weights."""
    b, zero = v.builder, ir.Constant(samples.type, None)
    start, step, peak, slope = (v.splat(b.load(b.gep(line, [_INT(k)])), BLOCK) for k in range(4))
    position = v.keep("<", v.keep(">", v.multiply_add(samples, step, start), zero), limit)
    left = b.fptosi(position, ir.VectorType(_INT, BLOCK))
    drop = b.fmul(b.fsub(position, b.sitofp(left, samples.type)), slope)
    near, far = b.fsub(peak, drop), b.fadd(b.fsub(peak, slope), drop)
    return left, v.keep(">", near, zero), v.keep(">", far, zero)


def _emit_gather(
    builder: Any, width: int, target: Any, source: Any, lines: Any, first: Any, length: Any
) -> None:
    b, v = builder, _Vectors(builder)
    ramp = ir.Constant(ir.VectorType(_FLOAT, BLOCK), [float(k) for k in range(BLOCK)])
    samples = b.fadd(v.splat(b.sitofp(first, _FLOAT), BLOCK), ramp)
    limit = v.splat(b.sitofp(b.sub(length, _INT(2)), _FLOAT), BLOCK)
    offsets, *weights = (cgutils.alloca_once(b, t, BLOCK**2) for t in (_INT, _FLOAT, _FLOAT))
    with cgutils.for_range(b, _INT(BLOCK), intp=_INT) as loop:
        n = loop.index
        left, *both = _emit_footprint(v, b.gep(lines, [b.mul(n, _INT(4))]), samples, limit)
        left = b.mul(b.add(left, v.splat(b.mul(length, n), BLOCK)), v.splat(_INT(width), BLOCK))
        for table, entries in zip((offsets, *weights), (left, *both), strict=True):
            slot = b.gep(table, [b.mul(n, _INT(BLOCK))])
            b.store(entries, b.bitcast(slot, entries.type.as_pointer()), align=4)
    together = max(1, 4 // width)  # a single slice fills a vector with two samples
    count = together * width
    with cgutils.for_range(b, _INT(BLOCK // together), intp=_INT) as loop:
        sample = b.mul(loop.index, _INT(together))
        totals = [ir.Constant(ir.VectorType(_FLOAT, count), None)] * 2
        for n in range(BLOCK):
            at = b.add(sample, _INT(n * BLOCK))
            places = [b.load(b.gep(offsets, [b.add(at, _INT(k))])) for k in range(together)]
            pairs = v.join([v.load(source, b.zext(p, ir.IntType(64)), 2 * width) for p in places])
            for side, table in enumerate(weights):
                values = v.pick(pairs, pairs, [k for k in range(2 * count) if k // width % 2 == side])
                weight = v.load(table, at, together)
                weight = v.pick(weight, weight, [k // width for k in range(count)])
                totals[side] = v.multiply_add(values, weight, totals[side])
        slot = v.address(target, b.mul(sample, _INT(width)), count)
        b.store(b.fadd(b.load(slot, align=4), b.fadd(*totals)), slot, align=4)


@intrinsic
def _gather(
    _: Any, target: Any, at: Any, source: Any, origin: Any, lines: Any, entry: Any, first: Any
) -> Any:
    """Add to BLOCK samples of ``target``, from flat sample ``at``, BLOCK lines of ``source``.

    ``source`` is ``(lines, length, width)`` with one zero before each line and two after it, and
    is read from line ``origin``, as ``lines`` is from ``entry``. Sample ``first + k`` lies at
    ``start + (first + k) * step`` on its line, and
    a neighbour at the distance d has the weight ``max(0, peak - slope * d)``.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, stack, table = (
            context.make_array(signature.args[k])(context, b, args[k]) for k in (0, 2, 4)
        )
        _, length, width = cgutils.unpack_tuple(b, stack.shape)
        pointers = (
            b.gep(into.data, [b.mul(args[1], width)]),
            b.gep(stack.data, [b.mul(args[3], b.mul(length, width))]),
            b.gep(table.data, [b.mul(args[5], args[5].type(4))]),
        )
        done = b.append_basic_block()
        switch = b.switch(width, done)
        for lanes in (2 * unfolded for unfolded in WIDTHS):
            case = b.append_basic_block()
            switch.add_case(lanes, case)
            b.position_at_end(case)
            _emit_gather(b, lanes, *pointers, b.trunc(args[6], _INT), b.trunc(length, _INT))
            b.branch(done)
        b.position_at_end(done)

    index = types.intp
    return types.void(target, index, source, index, lines, index, index), emit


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
    # Fixed lengths unroll into vector moves; unsigned indices spare the test for negative ones.
    if width < 8:
        for lane in range(width):
            for k in range(count):
                value = source[np.uint64(origin + k * source_step + lane)]
                target[np.uint64(at + k * target_step + lane)] = value
        return
    for k in range(count):
        for part in range(0, width, 8):
            _move_eight(target, at + k * target_step + part, source, origin + k * source_step + part)


@intrinsic
def _move_eight(_: Any, target: Any, at: Any, source: Any, origin: Any) -> Any:
    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, start = (context.make_array(signature.args[k])(context, b, args[k]) for k in (0, 2))
        v = _Vectors(b)
        b.store(v.load(start.data, args[3], 8), v.address(into.data, args[1], 8), align=4)

    return types.void(target, types.intp, source, types.intp), emit


@compiled
def fold_views(start: int, stop: int, sinogram: np.ndarray, folded: np.ndarray) -> None:
    """Put each view and its mirror image side by side, between the zeros that pad a line."""
    _, bins, width = sinogram.shape
    source, target = sinogram.reshape(-1), folded.reshape(-1)
    for view in range(start, stop):
        at, origin = (view * (bins + 3) + 1) * 2 * width, view * bins * width
        _copy_lanes(target, at, 2 * width, source, origin, width, bins, width)
        origin += (bins - 1) * width
        _copy_lanes(target, at + width, 2 * width, source, origin, -width, bins, width)


@compiled
def back_project(
    start: int, stop: int, folded: np.ndarray, cos: np.ndarray, sin: np.ndarray, image: np.ndarray
) -> None:
    """Fill the rows of tiles ``start:stop`` of the upper half, and their mirror images."""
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
                line[_START] = x * cos[view] + y * sin[view] + (folded.shape[1] - 2) / 2
                line[_STEP], line[_PEAK], line[_SLOPE] = cos[view], 1 / major, 1 / major**2
        for left in range(0, columns, TILE):
            tile[:] = 0
            for view in range(0, folded.shape[0], BLOCK):
                for row in range(height):
                    entry = row * folded.shape[0] + view
                    for k in range(0, TILE, BLOCK):
                        _gather(tile, row * TILE + k, folded, view, lines, entry, left + k)
            count = min(TILE, columns - left)
            for row in range(height):
                at, origin = ((top + row) * columns + left) * width, row * TILE * 2 * width
                if top + row < rows // 2:
                    mirror = flat.size - width - at
                    _copy_lanes(flat, mirror, -width, tile, origin + width, 2 * width, count, width)
                _copy_lanes(flat, at, width, tile, origin, 2 * width, count, width)


@compiled
def _fold_band(image: np.ndarray, upright: bool, top: int, band: np.ndarray) -> None:
    """Copy rows or columns from ``top`` on into ``band``, each beside its mirror image."""
    rows, columns, width = image.shape
    count, length = (rows, columns) if upright else (columns, rows)
    along, across = (width, columns * width) if upright else (columns * width, width)
    source, target = image.reshape(-1), band.reshape(-1)
    height, mirrored = min(_BAND, (count + 1) // 2 - top), min(_BAND, count // 2 - top)
    band[mirrored:] = 0
    piece = length if upright else BLOCK  # short pieces of columns keep their rows in cache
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
    """Count cumulatively, along each BLOCK of lines, the places that are not all zero."""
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


@compiled
def forward_project(
    start: int,
    stop: int,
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
        band = np.zeros((_BAND, length + 3, 2 * width), np.float32)
        filled = np.zeros((strips, length + 4), np.int32)
        sums = np.zeros((len(views), groups * BLOCK, 2 * width), np.float32)
        lines = np.empty((len(views), _BAND, 4), np.float32)
        done = np.empty((len(views), strips), np.int64)
        for top in range(0, (count + 1) // 2, _BAND):
            _fold_band(image, upright, top, band)
            _count_filled(band, filled)
            for i, view in enumerate(views):
                along, across = (cos[view], -sin[view]) if upright else (-sin[view], cos[view])
                for n in range(_BAND):
                    shift = (bins - 1) / 2 + (top + n - (count - 1) / 2) * across
                    lines[i, n, _START] = (length + 1) / 2 - shift / along
                    lines[i, n, _STEP] = 1 / along
                    lines[i, n, _PEAK] = lines[i, n, _SLOPE] = 1 / abs(along)
            done[:] = 0
            for edge in range(_CHUNK, length + 3 * _CHUNK, _CHUNK):
                for strip in range(strips):
                    n = strip * BLOCK
                    for i in range(len(views)):
                        step = lines[i, n, _STEP]
                        ends = lines[i, n, _START], lines[i, n + BLOCK - 1, _START]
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
                                _gather(sums, at, band, n, lines, i * _BAND + n, ray)
        for i, view in enumerate(views):
            for k in range(bins):
                for lane in range(width):
                    sinogram[view, k, lane] = sums[i, k, lane] + sums[i, bins - 1 - k, width + lane]
