"""How slices are shared among memory and threads."""

import math
from typing import NamedTuple

import numpy as np

from ..machine.limits import installed_bytes
from ..machine.memory import GIB
from ..methods import Method
from ..projectors.base import Geometry

MOST_LANES = 16
_SINOGRAM_COPIES = 12
_SCRATCH_ROWS = 70  # that a thread holds of a slab while it fits the prior


def slice_bytes(geometry: Geometry, method: Method, kernels: int) -> int:
    """Return the working memory for one slice."""
    images = (method.planes + kernels) * geometry.rows * geometry.columns
    return 4 * (images + _SINOGRAM_COPIES * 2 * geometry.views * geometry.bins)


def slab_bytes(geometry: Geometry, method: Method, kernels: int, slices: int, cores: int) -> int:
    """Return the working memory for a slab, with the buffers of its projector and its threads."""
    buffers = MOST_LANES * (geometry.rows * geometry.columns + 3 * geometry.views * geometry.bins)
    scratch = cores * slices * _SCRATCH_ROWS * geometry.columns
    return slices * slice_bytes(geometry, method, kernels) + 4 * (buffers + scratch)


def check_fits(size: int, what: str) -> None:
    """Refuse a size that the machine cannot hold, before anything is allocated."""
    if size > installed_bytes():
        raise MemoryError(
            f"{what} needs {size / GIB:.3g} GiB of memory, and this machine has "
            f"{installed_bytes() / GIB:.3g}. Lower num_gridx and num_gridy, bin the data, or "
            "pass fewer slices at once."
        )


class Schedule(NamedTuple):
    """So many teams of threads work at once, each on so many slices."""

    teams: int
    batch: int


def schedule(slices: int, cores: int, affordable: int) -> Schedule:
    """Prefer full batches, which use the vector lanes well, and then one team for each core."""
    batch = min(MOST_LANES, max(MOST_LANES // 2, math.ceil(slices / cores)), slices)
    if slices < min(MOST_LANES, affordable + 1):
        return Schedule(1, slices)  # a second batch would be too small to keep its core busy
    teams = min(cores, math.ceil(slices / batch))
    if teams * batch > affordable:
        batch = min(batch, 2 ** int(np.log2(max(affordable, 1))))
        teams = max(1, min(teams, affordable // batch))
    while cores % teams and slices < 4 * teams * batch:
        teams -= 1  # with little work, leave no core without a team
    return Schedule(teams, batch)
