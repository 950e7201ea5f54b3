"""The innermost step of the compiled projectors: interpolate on a few lines and add up."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import FLOAT, INT, WIDTHS, Vectors, array_arguments

BLOCK = 8  # one call of `gather` adds BLOCK source lines to BLOCK output samples
# The footprints of such a block are three tables (lines, samples): each sample's left neighbour as
# an int32 index into those lines, and the weights of that neighbour and of the next.
FOOTPRINTS = 3, BLOCK, BLOCK
# The indices of the four numbers that describe a line; see `compute_footprints`.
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


@intrinsic
def compute_footprints(
    _: Any, footprints: Any, lines: Any, entry: Any, first: Any, length: Any
) -> Any:
    """Write the footprints of BLOCK samples on BLOCK lines of this ``length``.

    ``lines`` holds START, STEP, PEAK and SLOPE for each line, and is read from ``entry`` on.
    Sample ``first + k`` lies at ``start + (first + k) * step`` on each line. A neighbour at the
    distance d from there has the weight ``max(0, peak - slope * d)``.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        (into, table), v = array_arguments(context, b, signature, args, 0, 1), Vectors(b)
        described = b.gep(table.data, [b.mul(args[2], args[2].type(4))])
        first, length = (b.trunc(value, INT) for value in args[3:])
        ramp = ir.Constant(ir.VectorType(FLOAT, BLOCK), [float(k) for k in range(BLOCK)])
        samples = b.fadd(v.splat(b.sitofp(first, FLOAT), BLOCK), ramp)
        limit = v.splat(b.sitofp(b.sub(length, INT(2)), FLOAT), BLOCK)
        with cgutils.for_range(b, INT(BLOCK), intp=INT) as loop:
            n = loop.index
            left, *both = _emit_footprint(v, b.gep(described, [b.mul(n, INT(4))]), samples, limit)
            left = b.bitcast(b.add(left, v.splat(b.mul(length, n), BLOCK)), samples.type)
            for part, entries in enumerate((left, *both)):
                at = b.mul(b.add(n, INT(part * BLOCK)), INT(BLOCK))
                b.store(entries, v.address(into.data, at, BLOCK), align=4)

    return types.void(footprints, lines, *[types.intp] * 3), emit


def _emit_gather(builder: Any, width: int, target: Any, source: Any, footprints: Any) -> None:
    b, v, wide = builder, Vectors(builder), ir.IntType(64)
    lefts = b.bitcast(footprints, INT.as_pointer())
    weights = [b.gep(footprints, [INT(part * BLOCK**2)]) for part in (1, 2)]
    # A single slice and its mirror image fill only half a vector, so two samples are done at once.
    together = max(1, 4 // width)
    count = together * width
    with cgutils.for_range(b, INT(BLOCK // together), intp=INT) as loop:
        sample = b.mul(loop.index, INT(together))
        totals = [ir.Constant(ir.VectorType(FLOAT, count), None)] * 2
        for n in range(BLOCK):
            at = b.add(sample, INT(n * BLOCK))
            places = [b.load(b.gep(lefts, [b.add(at, INT(k))])) for k in range(together)]
            places = [b.mul(b.zext(place, wide), wide(width)) for place in places]
            pairs = v.join([v.load(source, place, 2 * width) for place in places])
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
    _: Any, target: Any, at: Any, source: Any, origin: Any, footprints: Any, block: Any
) -> Any:
    """Interpolate on BLOCK lines of ``source``, and add the sums to BLOCK samples of ``target``.

    ``at`` is the flat index of the first target sample. ``source`` is ``(lines, length, width)``
    with one zero before each line and two after it, and is read from the line ``origin`` on.
    ``footprints`` holds those of one block after another, and this ``block`` is used.
    """

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, stack, table = array_arguments(context, b, signature, args, 0, 2, 4)
        _, length, width = cgutils.unpack_tuple(b, stack.shape)
        arguments = (
            b.gep(into.data, [b.mul(args[1], width)]),
            b.gep(stack.data, [b.mul(args[3], b.mul(length, width))]),
            b.gep(table.data, [b.mul(args[5], args[5].type(3 * BLOCK**2))]),
        )
        widths = sorted({copies * lanes for lanes in WIDTHS for copies in (1, 2)})
        Vectors(b).for_each_width(width, widths, lambda n: _emit_gather(b, n, *arguments))

    index = types.intp
    return types.void(target, index, source, index, footprints, index), emit


@intrinsic
def prefetch(_: Any, footprints: Any, block: Any) -> Any:
    """Ask for a block's footprints before they are needed. One beyond the table does no harm."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        (table,), size = array_arguments(context, b, signature, args, 0), 3 * BLOCK**2
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        function = cgutils.get_or_insert_function(b.module, kind, "llvm.prefetch.p0")
        first = b.gep(table.data, [b.mul(args[1], args[1].type(size))])
        for offset in range(0, size, 16):
            line = b.bitcast(b.gep(first, [INT(offset)]), cgutils.voidptr_t)
            b.call(function, [line, INT(0), INT(3), INT(1)])

    return types.void(footprints, types.intp), emit


@intrinsic
def move_eight(_: Any, target: Any, at: Any, source: Any, origin: Any) -> Any:
    """Copy eight floats from ``source[origin:]`` to ``target[at:]`` as one vector."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        into, start = array_arguments(context, b, signature, args, 0, 2)
        v = Vectors(b)
        b.store(v.load(start.data, args[3], 8), v.address(into.data, args[1], 8), align=4)

    return types.void(target, types.intp, source, types.intp), emit
