"""Eight float32 numbers as one value in compiled code, with +, -, * and / on all of them.

Numba's vectoriser gives up on stencils over many arrays; these loops are vectors by construction.
Numba's cache does not notice edits to this file: delete every ``__pycache__`` after making one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

PACK = 8
_VECTOR, _INT = ir.VectorType(ir.FloatType(), PACK), ir.IntType(32)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_PACK = _PackType()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(
        context.make_array(signature.args[0])(context, builder, args[0]).data, [args[1]]
    )


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the pack at this flat index, unchecked: the array needs a margin to read into."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        address = _address(context, b, signature, args)
        return b.load(b.bitcast(address, _VECTOR.as_pointer()), align=4)

    return _PACK(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, end: Any, pack: Any) -> Any:
    """Write a pack at this flat index, as far as it lies before ``end``."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> None:
        address, room = _address(context, b, signature, args), b.sub(args[2], args[1])
        with b.if_else(b.icmp_signed(">=", room, room.type(PACK)), likely=True) as (whole, part):
            with whole:
                b.store(args[3], b.bitcast(address, _VECTOR.as_pointer()), align=4)
            with part, cgutils.for_range(b, room) as loop:
                b.store(b.extract_element(args[3], loop.index), b.gep(address, [loop.index]))

    return types.void(array, types.intp, types.intp, _PACK), emit


def _on_packs(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of an operation whose scalar arguments are repeated into packs."""

    def emit(context: Any, b: Any, signature: Any, args: Any) -> Any:
        def packed(value: Any, kind: Any) -> Any:
            if kind == _PACK:
                return value
            scalar = context.cast(b, value, kind, types.float32)
            first = b.insert_element(ir.Constant(_VECTOR, None), scalar, _INT(0))
            return b.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, PACK), None))

        return operation(b, *map(packed, args, signature.args))

    return emit


@intrinsic
def pack_of(_: Any, value: Any) -> Any:
    return _PACK(value), _on_packs(lambda b, x: x)


@intrinsic
def root(_: Any, value: Any) -> Any:
    def take(b: Any, x: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{PACK}f32"
        return b.call(cgutils.get_or_insert_function(b.module, kind, name), [x])

    return _PACK(value), _on_packs(take)


@intrinsic
def if_greater(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then`` where left > right, and ``otherwise`` elsewhere."""
    choose = _on_packs(lambda b, x, y, *both: b.select(b.fcmp_ordered(">", x, y), *both))
    return _PACK(left, right, then, otherwise), choose


def _binary(operation: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _PACK(left, right), _on_packs(operation)

    return apply


larger = _binary(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


def _define(symbol: Callable[..., Any], operation: Callable[..., Any]) -> None:
    apply = _binary(operation)

    @overload(symbol)
    def on_packs(left, right):  # type: ignore[no-untyped-def]  # Numba compares both signatures
        return (lambda left, right: apply(left, right)) if _PACK in (left, right) else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
