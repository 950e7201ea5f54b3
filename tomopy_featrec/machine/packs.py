"""Packs: a vector register of float32 numbers as one value in compiled code, with +, -, * and /.

Numba's vectoriser gives up on stencils over many arrays. Loops over packs need no vectoriser.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from .jit import inlined

# No sum runs across a pack, so its size changes no result. Numba keeps a cache for each processor.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
PACK = 16 if "+avx512f" in _FEATURES else 8
VECTOR, _INT = ir.VectorType(ir.FloatType(), PACK), ir.IntType(32)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


_PACK = _PackType()


def emit_load(builder: Any, data: Any, index: Any) -> Any:
    """Emit the instructions of ``load``, given a pointer to an array's data."""
    return builder.load(builder.bitcast(builder.gep(data, [index]), VECTOR.as_pointer()), align=4)


def emit_store(builder: Any, data: Any, index: Any, end: Any, pack: Any) -> None:
    """Emit the instructions of ``store``, given a pointer to an array's data."""
    address = builder.bitcast(builder.gep(data, [index]), VECTOR.as_pointer())
    room = builder.sub(end, index)
    fits = builder.icmp_signed(">=", room, room.type(PACK))
    with builder.if_else(fits, likely=True) as (whole, part):
        with whole:
            builder.store(pack, address, align=4)
        with part:  # some processors are slow at this
            places = ir.Constant(ir.VectorType(_INT, PACK), list(range(PACK)))
            mask = builder.icmp_signed("<", places, emit_splat(builder, builder.trunc(room, _INT)))
            arguments = [pack, address, _INT(4), mask]
            kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            name = f"llvm.masked.store.v{PACK}f32.p0"
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def emit_splat(builder: Any, number: Any, count: int = PACK) -> Any:
    """Emit a vector of ``count`` copies of a scalar."""
    empty = ir.Constant(ir.VectorType(number.type, count), None)
    first = builder.insert_element(empty, number, _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, count), None))


def emit_sqrt(builder: Any, value: Any) -> Any:
    """Emit the root of a pack, or of a single float32."""
    kind, size = value.type, f"v{PACK}" * (value.type == VECTOR)
    signature, name = ir.FunctionType(kind, [kind]), f"llvm.sqrt.{size}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


def emit_pack(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a pack that repeats a number of the Numba type ``kind``. A pack stays as it is."""
    if kind == _PACK:
        return value
    return emit_splat(builder, context.cast(builder, value, kind, types.float32))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the pack at this flat index, unchecked: the array needs a margin to read into."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return emit_load(builder, data, args[1])

    return _PACK(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, end: Any, pack: Any) -> Any:
    """Write a pack at this flat index, as far as it lies before ``end``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        emit_store(builder, context.make_array(array)(context, builder, args[0]).data, *args[1:])

    return types.void(array, types.intp, types.intp, _PACK), emit


def _on_packs(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of an operation whose scalar arguments are repeated into packs."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        typed = zip(args, signature.args, strict=True)
        return operation(builder, *(emit_pack(context, builder, *pair) for pair in typed))

    return emit


@intrinsic
def pack_of(_: Any, value: Any) -> Any:
    return _PACK(value), _on_packs(lambda builder, pack: pack)


@intrinsic
def sqrt(_: Any, pack: Any) -> Any:
    return _PACK(pack), _on_packs(emit_sqrt)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _PACK(left, right), _on_packs(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    return _PACK(left, right), _on_packs(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))


@inlined
def clipped(pack: Any, low: Any, high: Any) -> Any:
    return minimum(maximum(pack, low), high)


@inlined
def absolute(pack: Any) -> Any:
    return maximum(pack, pack_of(0) - pack)


@inlined
def add_to(flat: Any, index: int, end: int, pack: Any) -> None:
    """Add a pack, as ``store`` writes one. On a GPU, several threads may add to one number."""
    store(flat, index, end, load(flat, index) + pack)


@inlined
def add_one(flat: Any, index: int, value: float) -> None:
    """Add to a single number. On a GPU, several threads may."""
    flat[index] += value


@intrinsic
def floor(_: Any, number: Any) -> Any:
    """Return the integer below a single float32. For ``math.floor``, Numba calls a library."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.floor.f32")
        return builder.fptosi(builder.call(function, args), ir.IntType(64))

    return types.int64(types.float32), emit


@inlined
def pack_size() -> int:
    return PACK


@intrinsic
def places_in_pack(_: Any) -> Any:
    """Return the pack 0, 1, 2 and so on."""
    return _PACK(), lambda *_: ir.Constant(VECTOR, list(map(float, range(PACK))))


def _define(symbol: Callable[..., Any], operation: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _PACK(left, right), _on_packs(operation)

    @overload(symbol)
    def on_packs(left, right):  # type: ignore[no-untyped-def]  # Numba compares both signatures
        return (lambda left, right: apply(left, right)) if _PACK in (left, right) else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
