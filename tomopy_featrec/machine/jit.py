"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and keep the machine code on disk if possible.

    There is no fast-math: a slice must get the same bits in whichever lane it is computed.
    """
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        # Neither the installation nor the home folder is writable: compile in each process.
        return dispatcher
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper of ``compiled`` loops, which LLVM then merges into them."""
    return numba.njit(function, forceinline=True, error_model="numpy")
