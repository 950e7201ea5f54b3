"""The memory budget, and the ledger through which all threads of a process share it."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .limits import installed_bytes, usable_cores

GIB = 2**30
_CACHE_LINE = 16  # float32 numbers

_ledger = threading.Condition()
_reserved: list[int] = []


class MemoryLimits(NamedTuple):
    """In bytes: all that the machine has, and the working memory for the two kinds of solve."""

    installed: int
    for_slices: int
    for_slabs: int


def memory_limits(
    memory_gb: float | None, installed: int | None, on_gpu: int | None = None
) -> MemoryLimits:
    """Return the user's budget, or by default up to half of the memory.

    Slices need 1 GiB for each core, and get at least 4. A slab's depth decides where its seams lie,
    so its budget must not depend on the cores. No budget exceeds any room ``on_gpu``.
    """
    installed = installed or installed_bytes()
    if on_gpu is not None:
        budget = min(on_gpu, installed // 2 if memory_gb is None else int(memory_gb * GIB))
        return MemoryLimits(installed, budget, budget)
    if memory_gb is not None:
        return MemoryLimits(installed, int(memory_gb * GIB), int(memory_gb * GIB))
    half = installed // 2
    return MemoryLimits(installed, min(half, max(4, usable_cores()) * GIB), half)


def check_fits(size: int, what: str, installed: int | None = None) -> None:
    """Refuse a size that the machine cannot hold, before anything is allocated."""
    installed = installed or installed_bytes()
    if size > installed:
        raise MemoryError(
            f"{what} needs {size / GIB:.3g} GiB of memory, and the machine has "
            f"{installed / GIB:.3g}. Lower num_gridx and num_gridy, bin the data, or "
            "pass fewer slices at once."
        )


def check_fits_gpu(size: int, what: str, room: int | None, remedy: str) -> None:
    if room is not None and size > room:
        raise MemoryError(
            f"{what} needs {size / GIB:.3g} GiB on the GPU, which has room for {room / GIB:.3g}. "
            f"Free its memory, use the device 'cpu', {remedy}."
        )


@contextmanager
def reserved(size: int, budget: int, checkpoint: Callable[[], None]) -> Iterator[None]:
    """Wait until ``size`` bytes fit beside what other threads hold, or until they hold nothing."""
    with _ledger:
        while _reserved and sum(_reserved) + size > budget:
            _ledger.wait(0.1)
            checkpoint()
        _reserved.append(size)
    try:
        yield
    finally:
        with _ledger:
            _reserved.remove(size)
            _ledger.notify_all()


def is_any_reserved() -> bool:
    return bool(_reserved)


def aligned_zeros(shape: tuple[int, ...], margin: int = 0) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no vector load straddles two.

    Compiled loops may read ``margin`` numbers, and two cache lines more, beyond either end.
    """
    size, margin = math.prod(shape), margin + 2 * _CACHE_LINE
    spare = np.zeros(size + 2 * margin + _CACHE_LINE, np.float32)
    start = margin + -(spare.ctypes.data // 4 + margin) % _CACHE_LINE
    return spare[start : start + size].reshape(shape)
