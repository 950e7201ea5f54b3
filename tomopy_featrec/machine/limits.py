"""The cores and the memory that this process may use, within a SLURM job or a container too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")  # lists the control groups of this process
_ALL_GROUPS = Path("/sys/fs/cgroup")  # holds the limits of each control group
# Above memory.high a process is not killed, but slowed to a crawl.
_MEMORY_LIMITS = "memory.max", "memory.high", "memory.limit_in_bytes"
# What a group holds and cannot drop, in version 2 and in version 1. Shared memory, as in /dev/shm,
# is counted among the file cache, but has no file to go back to.
_HELD = ("anon", "shmem"), ("total_rss", "total_shmem")


def usable_cores() -> int:
    """Return how many cores this process can use, given its CPU affinity and any CPU quota."""
    cores = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (
                    int(word) for name in names for word in (group / name).read_text().split()
                )
                cores += [math.ceil(quota / period)] if quota > 0 else []
    return min(cores)


def installed_bytes() -> int:
    """Return the machine's memory, or the lowest limit on this process."""
    return min([psutil.virtual_memory().total, *(limit for _, limit in _memory_limits())])


def available_bytes() -> int:
    """Return how much more memory can be allocated. The file cache counts as free."""
    free = [psutil.virtual_memory().available]
    for group, limit in _memory_limits():
        used = 0
        with suppress(OSError, ValueError):
            sizes = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
            used = max(sum(int(sizes.get(name, 0)) for name in names) for names in _HELD)
        free.append(max(0, limit - used))
    return min(free)


def _memory_limits() -> Iterator[tuple[Path, int]]:
    for group in _groups("memory"):
        for name in _MEMORY_LIMITS:
            try:
                yield group, int((group / name).read_text())
            except (OSError, ValueError):
                continue


def _groups(controller: str) -> set[Path]:
    """Return the folders of this process's control groups and their parents, for v1 and v2."""
    found = {_ALL_GROUPS, _ALL_GROUPS / controller}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, inner = (
                    _ALL_GROUPS / (controller if controllers else ""),
                    Path(own.lstrip("/")),
                )
                found |= {root / part for part in (inner, *inner.parents)}
    return found
