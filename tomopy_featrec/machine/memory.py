"""The memory budget, and the ledger through which all threads of a process share it."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

GIB = 2**30
_CACHE_LINE = 16  # float32 numbers
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

_ledger = threading.Condition()
_reserved: list[int] = []


def usable_cores() -> int:
    """Return the number of cores on which this process may run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def installed_bytes() -> int:
    """Return the machine's memory, or the container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def budget_bytes(memory_gb: float | None) -> int:
    """Return the user's budget, or 4 GiB and 1 GiB for each core beyond four, up to half of all."""
    if memory_gb is not None:
        return int(memory_gb * GIB)
    return min(installed_bytes() // 2, max(4, usable_cores()) * GIB)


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


def aligned_zeros(shape: tuple[int, ...], margin: int = 0) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no vector load straddles two.

    Compiled loops may read ``margin`` numbers, and a cache line more, beyond either end.
    """
    size, margin = math.prod(shape), margin + _CACHE_LINE
    spare = np.zeros(size + 2 * margin + _CACHE_LINE, np.float32)
    start = margin + -(spare.ctypes.data // 4 + margin) % _CACHE_LINE
    return spare[start : start + size].reshape(shape)
