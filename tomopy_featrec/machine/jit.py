"""The one way in which this package compiles a loop."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


class _OptionalCache(FunctionCache):
    """A full disk or a cut-off file costs a compilation, and not the run."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except _CACHE_FAULTS:
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and keep the machine code on disk if possible.

    There is no fast-math: a slice must get the same bits in whichever lane it is computed.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    # If neither the installation nor the home folder is writable, each process compiles.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper of ``compiled`` loops, which LLVM then merges into them."""
    return numba.njit(function, forceinline=True, error_model="numpy")
