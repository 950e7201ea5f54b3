"""The decorators through which this package compiles all its loops with Numba."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

from . import sources

_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


class _OptionalCache(FunctionCache):
    """A cache that is void once any source file has changed, where Numba's sees only one.

    It ignores a full disk or a truncated file: the loop is compiled again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, sources.AS_IMPORTED

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except _CACHE_FAULTS:
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            if sources.digest() == sources.AS_IMPORTED:  # or this process may hold a mix of both
                super().save_overload(*arguments)


def compiled(function: Callable[..., Any], allocates: bool = True) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and keep the machine code on disk if possible.

    Fast-math stays off, so that a slice's result is bit-identical wherever it lies in a batch.
    A loop that ``allocates`` nothing need not count the references to its arrays.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", _nrt=allocates)
    # If neither the installation nor the home folder is writable, each process compiles.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small function that LLVM inlines into the ``compiled`` loops that call it."""
    return numba.njit(function, forceinline=True, error_model="numpy", _nrt=False)
