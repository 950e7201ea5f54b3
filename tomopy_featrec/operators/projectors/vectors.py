"""Building blocks for the loops that are written in LLVM's vector instructions."""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ...machine.packs import PACK, emit_splat

# The numbers of lanes (slices in a batch) that code is compiled for. The sums of the widest fill
# eight registers.
WIDTHS = (1, 2, 4, 8, 16, 24, 32) if PACK > 8 else (1, 2, 4, 8, 16)
FLOAT, INT = ir.FloatType(), ir.IntType(32)


class Vectors:
    """Emits portable vector instructions, as Numba does not vectorise these loops itself."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def address(self, pointer: Any, offset: Any, count: int) -> Any:
        offset = INT(offset) if isinstance(offset, int) else offset
        vector = ir.VectorType(FLOAT, count)
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), vector.as_pointer())

    def load(self, pointer: Any, offset: Any, count: int) -> Any:
        return self.builder.load(self.address(pointer, offset, count), align=4)

    def pick(self, first: Any, second: Any, indices: Any) -> Any:
        """Return the elements at these indices of the two vectors laid end to end."""
        mask = ir.Constant(ir.VectorType(INT, len(indices)), list(indices))
        return self.builder.shuffle_vector(first, second, mask)

    def splat(self, scalar: Any, count: int) -> Any:
        return emit_splat(self.builder, scalar, count)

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
        """Return the element-wise minimum for "<", or the maximum for ">"."""
        return self.builder.select(self.builder.fcmp_ordered(comparison, a, b), a, b)

    def for_each_width(
        self, width: Any, widths: Iterable[int], emit: Callable[[int], None]
    ) -> None:
        """Emit one version of a loop for each width, and pick among them at run time."""
        done = self.builder.append_basic_block()
        switch = self.builder.switch(width, done)
        for lanes in widths:
            case = self.builder.append_basic_block()
            switch.add_case(lanes, case)
            self.builder.position_at_end(case)
            emit(lanes)
            self.builder.branch(done)
        self.builder.position_at_end(done)


def array_arguments(context: Any, builder: Any, signature: Any, args: Any, *which: int) -> list:
    """Return the intrinsic's arguments at the indices ``which``, with ``data`` and ``shape``."""
    return [context.make_array(signature.args[k])(context, builder, args[k]) for k in which]
