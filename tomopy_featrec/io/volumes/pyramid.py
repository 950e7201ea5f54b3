"""Coarser copies of a volume, from which a viewer takes what fits its screen."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

_COARSEST = 256  # voxels along any axis; napari renders this level in 3D, from 64 MiB at most

Box = tuple[slice, ...]


class Level(NamedTuple):
    """Both are across slices, rows and columns. A voxel covers so many of the full volume."""

    shape: tuple[int, ...]
    factors: tuple[int, ...]


def levels_of(shape: tuple[int, ...]) -> list[Level]:
    """Return the full volume and its halvings. A thin stack keeps all of its slices."""
    levels = [Level(shape, (1, 1, 1))]
    while max(shape) > _COARSEST:
        across, within = (1 + (size > _COARSEST) for size in (shape[0], max(shape[1:])))
        steps = across, within, within
        shape = tuple(math.ceil(size / step) for size, step in zip(shape, steps, strict=True))
        levels.append(Level(shape, tuple(np.multiply(levels[-1].factors, steps).tolist())))
    return levels


def tiles(fine: Level, coarse: Level, size: tuple[int, ...]) -> Iterator[tuple[Box, Box]]:
    """Yield each box of this size in the coarse level, after the box that it is made from."""
    steps = _steps(fine, coarse)
    for corner in product(*map(range, (0, 0, 0), coarse.shape, size)):
        start, stop = np.array(corner), np.add(corner, size)
        yield _box(start * steps, stop * steps), _box(start, stop)


def coarsened(values: np.ndarray, fine: Level, coarse: Level, *, keep_peaks: bool) -> np.ndarray:
    """Merge neighbours into their mean, or into the value that is furthest from zero.

    In a mean, a thin edge would fade with each level, and the two lobes of a Laplacian cancel.
    """
    for axis in np.flatnonzero(_steps(fine, coarse) == 2):
        lined_up = np.moveaxis(values, axis, 0)
        merged, second = lined_up[::2].copy(order="K"), lined_up[1::2]
        first = merged[: len(second)]  # at an odd size, the last value has no partner
        first[:] = (
            np.where(abs(second) > abs(first), second, first)
            if keep_peaks
            else (first + second) / 2
        )
        values = np.moveaxis(merged, 0, axis)
    return values


def _steps(fine: Level, coarse: Level) -> np.ndarray:
    return np.floor_divide(coarse.factors, fine.factors)


def _box(start: np.ndarray, stop: np.ndarray) -> Box:
    return tuple(map(slice, start.tolist(), stop.tolist()))
