"""The smear of a fly scan, whose stage turns on while the detector is exposed.

The mean of the views over an exposure is one view of the mean of the turned images. So the image is
blurred once along circles about the axis, which costs far less than a projection for each angle.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..machine.devices import Array
from ..machine.jit import compiled, inlined
from ..machine.packs import PACK, add_to, floor, load, pack_of, store
from ..machine.sweeps import Place, sweep
from ..machine.team import Team
from .base import Operator, Shape
from .plan import Plan
from .projectors.base import Geometry

_SPACING = 2.0  # pixels between the points along an arc, which only the finest scale aliases
_LEAST_SMEAR = 0.5  # pixels at the rim; less changes the default features by under 1 %


def rotation_blur(geometry: Geometry, plans: Sequence[Plan], team: Team) -> Operator | None:
    """Return the operator for a batch on this grid, unless its views are as good as sharp."""
    scan = plans[0].geometry
    if (
        scan.exposure_angle * scan.columns / 2 < _LEAST_SMEAR
        or min(geometry.rows, geometry.columns) < 3
    ):
        return None
    shape = geometry.rows, geometry.columns, len(geometry.slices_among(len(plans)))
    return RotationBlur(shape, scan.exposure_angle, team, scan.is_truncated)


class RotationBlur(Operator):
    """The mean of an image over a turn by ``angle`` radians, half of it to each side.

    The corners have the longest arcs, so they are left as they are unless they hold some sample.
    """

    def __init__(self, shape: Shape, angle: float, team: Team, with_corners: bool = True) -> None:
        self.input_shape = self.output_shape = shape
        radius = math.hypot(*shape[:2]) / 2 if with_corners else max(shape[:2]) / 2 + 2
        longest = angle * radius
        self._arcs, self._team = (angle / _SPACING, radius), team
        self._turns = team.device.put(_turns(angle, max(2, math.ceil(longest / _SPACING))))
        self._band = math.ceil(longest) + 4  # rows; arcs from every other band never meet

    def forward(self, source: Array, target: Array) -> None:
        if self._team.device.is_gpu:
            self._on_gpu(source, target, is_adjoint=False)
        else:
            self._team.share(_gather_rows, len(source), source, self._turns, self._arcs, target)

    def adjoint(self, source: Array, target: Array) -> None:
        def scatter(start: int, stop: int, tops: range) -> None:
            for top in tops[start:stop]:
                end = min(top + self._band, len(source))
                _scatter_rows(top, end, source, self._turns, self._arcs, target)

        target[:] = 0
        if self._team.device.is_gpu:
            self._on_gpu(source, target, is_adjoint=True)
            return
        for first in (0, self._band):
            tops = range(first, len(source), 2 * self._band)
            self._team.share(scatter, len(tops), tops)

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """Waves across the radius pass unchanged."""
        return np.ones((frequency.size, 1))

    def _on_gpu(self, source: Array, target: Array, is_adjoint: bool) -> None:
        rows, columns, lanes = source.shape
        arguments = source, self._turns, self._arcs, is_adjoint, target.ravel()
        sweep(self._team, _along_arc, rows * columns, lanes, *arguments)


def _turns(angle: float, most: int) -> np.ndarray:
    """Return cosine and sine ``[count, point]`` of even angles with the turn's variance."""
    turns = np.zeros((most + 1, most, 2), np.float32)
    turns[1, 0] = 1, 0
    for count in range(2, most + 1):
        angles = (np.arange(count) - (count - 1) / 2) * angle / math.sqrt(count**2 - 1)
        turns[count, :count] = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return turns


@inlined
def _parabola(place: np.float32, size: int) -> tuple:
    """Return the first of three pixels around a place, and their weights. Outside lies zero.

    A line through only two pixels would blur across the arc too.
    """
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    middle = floor(place + half)
    t = place - np.float32(middle)
    before, at, after = half * t * (t - one), one - t * t, half * t * (t + one)
    if 0 < middle < size - 1:
        return middle - 1, before, at, after
    if middle == 0:
        return 0, at, after, zero
    if middle == size - 1:
        return size - 3, zero, before, at
    return 0 if middle < 0 else size - 3, zero, zero, zero  # nearby, in this thread's own band


@inlined
def _points(row: int, column: int, shape: tuple, arcs: tuple[float, float]) -> int:
    """Return how many points the arc through a pixel has.

    ``arcs`` holds the points for each pixel of radius, and the largest radius that is blurred.
    """
    down, right = _from_axis(row, shape[0]), _from_axis(column, shape[1])
    radius, (points_per_radius, largest) = math.sqrt(down * down + right * right), arcs
    return max(2, -floor(-radius * points_per_radius)) if radius < largest else 1


@inlined
def _from_axis(index: int, size: int) -> np.float32:
    return np.float32(2 * index - size + 1) * np.float32(0.5)


@inlined
def _point(row: int, column: int, shape: tuple, turns: Array, count: int, point: int) -> tuple:
    """Return the flat place of a point's 3 x 3 pixels, and their weights by row and by column."""
    rows, columns, lanes = shape
    down, right = _from_axis(row, rows), _from_axis(column, columns)
    cos, sin, share = (
        turns[count, point, 0],
        turns[count, point, 1],
        np.float32(1) / np.float32(count),
    )
    top, a, b, c = _parabola(down * cos - right * sin - _from_axis(0, rows), rows)
    left, d, e, f = _parabola(right * cos + down * sin - _from_axis(0, columns), columns)
    return (top * columns + left) * lanes, (share * a, share * b, share * c), (d, e, f)


@inlined
def _arc(
    row: int,
    column: int,
    shape: tuple,
    turns: np.ndarray,
    arcs: tuple[float, float],
    corners: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Note the points on the arc through a pixel for all its lanes, and return their number."""
    count = _points(row, column, shape, arcs)
    for point in range(count):
        corners[point], by_row, by_column = _point(row, column, shape, turns, count, point)
        weights[point, 0], weights[point, 1], weights[point, 2] = by_row
        weights[point, 3], weights[point, 4], weights[point, 5] = by_column
    return count


@inlined
def _along_arc(
    place: Place, source: Array, turns: Array, arcs: tuple, is_adjoint: bool, target: Array
) -> None:
    """A GPU's thread has only one lane, and so nothing to keep the points for."""
    _, columns, lanes = shape = source.shape
    row, column, total = place.row // columns, place.row % columns, pack_of(0)
    count = _points(row, column, shape, arcs)
    for point in range(count):
        corner, by_row, by_column = _point(row, column, shape, turns, count, point)
        for i in range(3):
            for j in range(3):
                at, weight = corner + (i * columns + j) * lanes + place.k, by_row[i] * by_column[j]
                if is_adjoint:
                    add_to(target, at, at + 1, load(source, place.at) * weight)
                else:
                    total += load(source, at) * weight
    if not is_adjoint:
        store(target, place.at, place.end, total)


@compiled
def _gather_rows(
    start: int,
    stop: int,
    source: np.ndarray,
    turns: np.ndarray,
    arcs: tuple[float, float],
    target: np.ndarray,
) -> None:
    _, columns, lanes = source.shape
    corners, weights = np.empty(len(turns), np.intp), np.empty((len(turns), 6), np.float32)
    for row in range(start, stop):
        for column in range(columns):
            count = _arc(row, column, source.shape, turns, arcs, corners, weights)
            here = (row * columns + column) * lanes
            for lane in range(0, lanes, PACK):
                total = pack_of(0)
                for point in range(count):
                    a, b, c = weights[point, 3], weights[point, 4], weights[point, 5]
                    for i in range(3):
                        at = corners[point] + i * columns * lanes + lane
                        line = load(source, at) * a + load(source, at + lanes) * b
                        total += (line + load(source, at + 2 * lanes) * c) * weights[point, i]
                store(target, here + lane, here + lanes, total)


@compiled
def _scatter_rows(
    start: int,
    stop: int,
    source: np.ndarray,
    turns: np.ndarray,
    arcs: tuple[float, float],
    target: np.ndarray,
) -> None:
    _, columns, lanes = source.shape
    corners, weights = np.empty(len(turns), np.intp), np.empty((len(turns), 6), np.float32)
    values, out = source.reshape(-1), target.reshape(-1)
    for row in range(start, stop):
        for column in range(columns):
            count = _arc(row, column, source.shape, turns, arcs, corners, weights)
            here, packed = (row * columns + column) * lanes, lanes - lanes % PACK
            for point in range(count):
                for i in range(3):
                    for j in range(3):
                        at = corners[point] + (i * columns + j) * lanes
                        by_row, by_column = weights[point, i], weights[point, 3 + j]
                        for lane in range(0, packed, PACK):
                            added = load(values, here + lane) * by_row * by_column
                            store(out, at + lane, at + lane + PACK, load(out, at + lane) + added)
                        for lane in range(packed, lanes):
                            out[np.uint64(at + lane)] += (
                                values[np.uint64(here + lane)] * by_row * by_column
                            )
