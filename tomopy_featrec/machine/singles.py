"""Compiled functions once more, with a single number wherever they have a pack.

That is how a thread of a GPU runs them, so each formula is written only once.
"""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from . import packs
from .sweeps import Place
from .unrolling import for_single_numbers, is_unrolled

Function = Callable[..., Any]


def _load(array: Any, index: int) -> np.float32:
    return array.flat[index] if 0 <= index < array.size else np.float32(0)


def _store(array: Any, index: int, end: int, value: float) -> None:
    if index < end:
        array.flat[index] = value


def _pack_of(value: float) -> np.float32:
    return np.float32(value)


class Singles:
    """Makes such functions with the decorator ``jit``. ``add`` stands for ``packs.add_one``."""

    def __init__(self, jit: Callable[[Function], Function], add: Function) -> None:
        self._jit, add = jit, jit(add)

        def add_to(array: Any, index: int, end: int, value: float) -> None:
            if index < end:
                add(array, index, value)

        self._made: dict[int, Function] = {
            id(packs.load): jit(_load),
            id(packs.store): jit(_store),
            id(packs.pack_of): jit(_pack_of),
            id(packs.add_one): add,
            id(packs.add_to): jit(add_to),
            id(packs.pack_size): jit(lambda: 1),
            id(packs.places_in_pack): jit(lambda: np.float32(0)),
            id(packs.floor): jit(lambda number: np.int64(math.floor(number))),
            id(packs.maximum): max,
            id(packs.minimum): min,
            id(packs.sqrt): math.sqrt,
        }

    def thread_of(self, body: Function) -> Function:
        """Return all that one thread does in a sweep, as a function of its number."""
        single = self._of(body)

        def work(thread: int, shape: tuple[int, int, int], args: tuple) -> None:
            rows, turns, length = shape
            row = thread // length
            if row < rows:
                for turn in range(turns):
                    single(
                        Place(row, thread - row * length, thread, (row + 1) * length, turn), *args
                    )

        return self._jit(work)

    def of_unrolled(self, function: Function) -> Function:
        return for_single_numbers(function)

    def _of(self, value: Any) -> Any:
        """Return what a name stands for in such a function. Most names keep their meaning."""
        if id(value) not in self._made:
            if is_unrolled(value):
                self._made[id(value)] = self.of_unrolled(value)
            elif is_jitted(value):
                code, names = value.py_func.__code__, value.py_func.__globals__
                own = {name: self._of(names[name]) for name in code.co_names if name in names}
                self._made[id(value)] = self._jit(FunctionType(code, names | own))
        return self._made.get(id(value), value)
