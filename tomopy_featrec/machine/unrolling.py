"""The body of a compiled loop, written once in plain Python for any number of axes.

An ``unrolled`` function runs while its caller is being compiled. Its arguments are then stand-ins,
and arithmetic on them emits vector instructions. Tuples are real tuples, so a Python loop over the
axes leaves neither a loop nor a branch in the machine code. For a GPU, the same function emits
instructions on single numbers.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .packs import PACK, VECTOR, emit_load, emit_pack, emit_sqrt, emit_store


@dataclass(frozen=True)
class _Value:
    builder: Any
    value: Any

    def _operand(self, other: Any) -> Any:
        if isinstance(other, _Value):
            return other.value
        kind, number = self.value.type, float(other) if isinstance(self, Pack) else other
        return ir.Constant(kind, [number] * PACK if kind == VECTOR else number)


def _operator(instruction: str, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        operands = self.value, self._operand(other)
        emit = getattr(self.builder, instruction)
        return type(self)(self.builder, emit(*(operands[::-1] if reflected else operands)))

    return apply


class Index(_Value):
    """Stands for an integer."""

    __add__ = __radd__ = _operator("add")
    __sub__ = _operator("sub")
    __mul__ = __rmul__ = _operator("mul")


class Pack(_Value):
    """Stands for a pack of floats. A float argument arrives as a pack that repeats it."""

    __add__ = __radd__ = _operator("fadd")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __mul__ = __rmul__ = _operator("fmul")
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)


class Floats(_Value):
    """Stands for a float32 array, with ``load`` and ``store`` as in ``packs``."""

    def load(self, at: Index) -> Pack:
        return Pack(self.builder, emit_load(self.builder, self.value, at.value))

    def store(self, at: Index, end: Index, pack: Pack) -> None:
        emit_store(self.builder, self.value, at.value, end.value, pack.value)


@dataclass(frozen=True)
class _SingleFloats(_Value):
    """The same for one number at a time, as in ``singles``: zeros lie beyond the array."""

    size: Any

    def load(self, at: Index) -> Pack:
        b, zero = self.builder, at.value.type(0)
        is_inside = b.icmp_unsigned("<", at.value, self.size)
        number = b.load(b.gep(self.value, [b.select(is_inside, at.value, zero)]))
        return Pack(b, b.select(is_inside, number, number.type(0)))

    def store(self, at: Index, end: Index, pack: Pack) -> None:
        with self.builder.if_then(self.builder.icmp_signed("<", at.value, end.value)):
            self.builder.store(pack.value, self.builder.gep(self.value, [at.value]))


def total(terms: Iterable[Any]) -> Any:
    """Return the sum. Python's ``sum`` would emit one more addition, of zero."""
    return reduce(add, terms)


def dot(first: Iterable[Pack], second: Iterable[Pack]) -> Pack:
    return total(a * b for a, b in zip(first, second, strict=True))


def sqrt(pack: Pack) -> Pack:
    return Pack(pack.builder, emit_sqrt(pack.builder, pack.value))


def if_greater(left: Pack, right: Pack | float, then: Any, otherwise: Any) -> Pack:
    """Return ``then`` where left > right, and ``otherwise`` elsewhere."""
    builder, operand = left.builder, left._operand
    is_greater = builder.fcmp_ordered(">", left.value, operand(right))
    return Pack(builder, builder.select(is_greater, operand(then), operand(otherwise)))


def maximum(left: Pack, right: Pack | float) -> Pack:
    return if_greater(left, right, left, right)


def minimum(left: Pack, right: Pack | float) -> Pack:
    return if_greater(left, right, right, left)


def unrolled(function: Callable[..., None], on_packs: bool = True) -> Any:
    """Make ``function`` callable from compiled loops. It returns nothing, and stores its results.

    Integers arrive as ``Index``, floats as ``Pack``, arrays as ``Floats``, and tuples as tuples.
    """

    def typed(_: Any, *kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            function(*_stand_in(context, builder, on_packs, args[0], signature.args[0]))

        return types.void(types.StarArgTuple.from_types(kinds)), emit

    callable_from_loops = intrinsic(typed)
    callable_from_loops.formula = function
    return callable_from_loops


def is_unrolled(value: Any) -> bool:
    return hasattr(value, "formula")


def for_single_numbers(function: Any) -> Any:
    return unrolled(function.formula, on_packs=False)


def _stand_in(context: Any, builder: Any, on_packs: bool, value: Any, kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
        return tuple(_stand_in(context, builder, on_packs, *member) for member in members)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        if on_packs:
            return Floats(builder, array.data)
        return _SingleFloats(builder, array.data, array.nitems)
    if isinstance(kind, types.Integer):
        return Index(builder, context.cast(builder, value, kind, types.intp))
    if on_packs:
        return Pack(builder, emit_pack(context, builder, value, kind))
    return Pack(builder, context.cast(builder, value, kind, types.float32))
