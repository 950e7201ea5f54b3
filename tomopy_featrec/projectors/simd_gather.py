"""The innermost step of the matrix-free projector: interpolate on a few lines and add up."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import FLOAT, INT, WIDTHS, Vectors, array_arguments

BLOCK = 8  # one call of `gather` adds BLOCK source lines to BLOCK output samples
# The indices of the four numbers that describe a line; see `gather`.
START, STEP, PEAK, SLOPE = range(4)


def _emit_footprint(v: Vectors, line: Any, samples: Any, limit: Any) -> tuple[Any, Any, Any]:
    """Return the left neighbour of each sample on one line, and both neighbours' weights."""
    b, zero = v.builder, ir.Constant(samples.type, None)
    start, step, peak, slope = (v.splat(b.load(b.gep(line, [INT(k)])), BLOCK) for k in range(4))
    position = v.keep("<", v.keep(">", v.multiply_add(samples, step, start), zero), limit)
    left = b.fptosi(position, ir.VectorType(INT, BLOCK))
    drop = b.fmul(b.fsub(position, b.sitofp(left, samples.type)), slope)
    near, far = b.fsub(peak, drop), b.fadd(b.fsub(peak, slope), drop)
    return left, v.keep(">", near, zero), v.keep(">", far, zero)


def _emit_gather(
    builder: Any, width: int, target: Any, source: Any, lines: Any, first: Any, length: Any
) -> None:
    b, v = builder, Vectors(builder)
    ramp = ir.Constant(ir.VectorType(FLOAT, BLOCK), [float(k) for k in range(BLOCK)])
    samples = b.fadd(v.splat(b.sitofp(first, FLOAT), BLOCK), ramp)
    limit = v.splat(b.sitofp(b.sub(length, INT(2)), FLOAT), BLOCK)
    offsets, *weights = (cgutils.alloca_once(b, t, BLOCK**2) for t in (INT, FLOAT, FLOAT))
    with cgutils.for_range(b, INT(BLOCK), intp=INT) as loop:
        n = loop.index
        left, *both = _emit_footprint(v, b.gep(lines, [b.mul(n, INT(4))]), samples, limit)
        left = b.mul(b.add(left, v.splat(b.mul(length, n), BLOCK)), v.splat(INT(width), BLOCK))
        for table, entries in zip((offsets, *weights), (left, *both), strict=True):
            slot = b.gep(table, [b.mul(n, INT(BLOCK))])
            b.store(entries, b.bitcast(slot, entries.type.as_pointer()), align=4)
    # A single slice and its mirror image fill only half a vector, so two samples are done at once.
    together = max(1, 4 // width)
    count = together * width
    with cgutils.for_range(b, INT(BLOCK // together), intp=INT) as loop:
        sample = b.mul(loop.index, INT(together))
        totals = [ir.Constant(ir.VectorType(FLOAT, count), None)] * 2
        for n in range(BLOCK):
            at = b.add(sample, INT(n * BLOCK))
            places = [b.load(b.gep(offsets, [b.add(at, INT(k))])) for k in range(together)]
            pairs = v.join([v.load(source, b.zext(p, ir.IntType(64)), 2 * width) for p in places])
            for side, table in enumerate(weights):
                values = v.pick(
                    pairs, pairs, [k for k in range(2 * count) if k // width % 2 == side]
                )
                weight = v.load(table, at, together)
                weight = v.pick(weight, weight, [k // width for k in range(count)])
                totals[side] = v.multiply_add(values, weight, totals[side])
        slot = v.address(target, b.mul(sample, INT(width)), count)
        b.store(b.fadd(b.load(slot, align=4), b.fadd(*totals)), slot, align=4)


@intrinsic
def gather(
    _: Any, target: Any, at: Any, source: Any, origin: Any, lines: Any, entry: Any, first: Any
) -> Any:
    """Interpolate on BLOCK lines of ``source``, and add the sums to BLOCK samples of ``target``.

    ``at`` is the flat index of the first target sample. ``source`` is ``(lines, length, width)``
    with one zero before each line and two after it, and is read from the line ``origin`` on.
    ``lines`` holds START, STEP, PEAK and SLOPE for each line, and is read from ``entry`` on.

    Sample ``first + k`` lies at ``start + (first + k) * step`` on each line. A neighbour at the
    distance d from there has the weight ``max(0, peak - slope * d)``.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, stack, table = array_arguments(context, b, signature, args, 0, 2, 4)
        _, length, width = cgutils.unpack_tuple(b, stack.shape)
        arguments = (
            b.gep(into.data, [b.mul(args[1], width)]),
            b.gep(stack.data, [b.mul(args[3], b.mul(length, width))]),
            b.gep(table.data, [b.mul(args[5], args[5].type(4))]),
            b.trunc(args[6], INT),
            b.trunc(length, INT),
        )
        folded = [2 * lanes for lanes in WIDTHS]
        Vectors(b).for_each_width(width, folded, lambda n: _emit_gather(b, n, *arguments))

    index = types.intp
    return types.void(target, index, source, index, lines, index, index), emit


@intrinsic
def move_eight(_: Any, target: Any, at: Any, source: Any, origin: Any) -> Any:
    """Copy eight floats from ``source[origin:]`` to ``target[at:]`` as one vector."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, start = array_arguments(context, b, signature, args, 0, 2)
        v = Vectors(b)
        b.store(v.load(start.data, args[3], 8), v.address(into.data, args[1], 8), align=4)

    return types.void(target, types.intp, source, types.intp), emit
