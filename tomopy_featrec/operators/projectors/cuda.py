"""ASTRA's ``linear`` weights on a GPU. Both directions gather, and so need no atomic sums.

A thread sums a few lanes of one ray or pixel, which share the weights. Neighbouring threads take
neighbouring lanes, so that together they read whole lines of the memory.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import floor, load, store
from ...machine.sweeps import Place
from ...machine.team import Team
from .base import Choice, Geometry, Projector

_LANES = 4  # of a thread
_ZERO, _HALF = np.float32(0), np.float32(0.5)


class CudaProjector(Projector):
    def __init__(self, geometry: Geometry, team: Team) -> None:
        super().__init__(geometry, team)
        cos, sin = np.cos(geometry.theta), np.sin(geometry.theta)
        peak = 1 / np.maximum(abs(cos), abs(sin))
        self._angles = team.device.put(np.stack([cos, sin, peak], axis=1).astype(np.float32))

    def forward(self, image: Array, sinogram: Array) -> None:
        self._launch(_project, image, sinogram)

    def adjoint(self, sinogram: Array, image: Array) -> None:
        self.adjoint_within(math.inf, sinogram, image)

    def adjoint_within(self, radius: float, sinogram: Array, image: Array) -> None:
        self._launch(_back_project, sinogram, image, float(radius))

    def _launch(self, body: Any, source: Array, target: Array, *more: float) -> None:
        lanes = target.shape[2]
        threads = -(-lanes // _LANES)
        shape = target.size // lanes, 1, threads
        self.team.device.launch(body, shape, source, self._angles, threads, target, *more)


@inlined
def _middle(size: int) -> np.float32:
    return np.float32(size - 1) * _HALF


@inlined
def _added(sums: tuple, source: Array, at: int, threads: int, weight: np.float32) -> tuple:
    """A lane past the last one is another pixel's, and its sum is never stored."""
    return (
        sums[0] + weight * load(source, at),
        sums[1] + weight * load(source, at + threads),
        sums[2] + weight * load(source, at + 2 * threads),
        sums[3] + weight * load(source, at + 3 * threads),
    )


@inlined
def _with_neighbours(
    sums: tuple, source: Array, line: tuple, threads: int, position: Any, peak: Any, slope: Any
) -> tuple:
    """Add the two samples around a position on a ``line``: its first index, stride and length.

    A sample at the distance d has the weight ``max(0, peak - slope * d)``.
    """
    first, stride, length = line
    left = floor(position)
    drop, at = (position - np.float32(left)) * slope, first + left * stride
    if 0 <= left < length:
        sums = _added(sums, source, at, threads, max(peak - drop, _ZERO))
    if -1 <= left < length - 1:
        sums = _added(sums, source, at + stride, threads, max(peak - slope + drop, _ZERO))
    return sums


@inlined
def _store_sums(place: Place, sums: tuple, threads: int, target: Array) -> None:
    lanes = target.shape[2]
    for k in range(_LANES):
        store(target, place.row * lanes + place.k + k * threads, (place.row + 1) * lanes, sums[k])


@inlined
def _project(place: Place, image: Array, angles: Array, threads: int, sinogram: Array) -> None:
    """Follow a ray from row to row, or from column to column if it is nearer to level."""
    (rows, columns, lanes), bins = image.shape, sinogram.shape[1]
    view = place.row // bins
    cos, sin, peak = angles[view, 0], angles[view, 1], angles[view, 2]
    along, across, count, length, down, right = cos, -sin, rows, columns, columns * lanes, lanes
    if abs(cos) < abs(sin):
        along, across, count, length, down, right = across, along, length, count, right, down
    start = _middle(length) + (np.float32(place.row - view * bins) - _middle(bins)) / along
    step, sums = -across / along, (_ZERO, _ZERO, _ZERO, _ZERO)
    for n in range(count):
        line, position = (n * down + place.k, right, length), np.float32(n) - _middle(count)
        sums = _with_neighbours(sums, image, line, threads, start + position * step, peak, peak)
    _store_sums(place, sums, threads, sinogram)


@inlined
def _back_project(
    place: Place, sinogram: Array, angles: Array, threads: int, image: Array, radius: float
) -> None:
    (rows, columns, lanes), (views, bins, _) = image.shape, sinogram.shape
    row, sums = place.row // columns, (_ZERO, _ZERO, _ZERO, _ZERO)
    x, y = np.float32(place.row - row * columns) - _middle(columns), _middle(rows) - np.float32(row)
    for view in range(views if x * x + y * y <= radius * radius else 0):
        position, peak = x * angles[view, 0] + y * angles[view, 1] + _middle(bins), angles[view, 2]
        line = view * bins * lanes + place.k, lanes, bins
        sums = _with_neighbours(sums, sinogram, line, threads, position, peak, peak * peak)
    _store_sums(place, sums, threads, image)


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    return Choice("cuda", partial(CudaProjector, geometry))
