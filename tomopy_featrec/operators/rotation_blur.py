"""The smear of a fly scan, whose stage turns on while the detector is exposed.

The mean of the views over an exposure is one view of the mean of the turned images. So the image is
blurred once along circles about the axis, which costs far less than a projection for each angle.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..machine.jit import compiled, inlined
from ..machine.packs import PACK, load, pack_of, store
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
    shape = geometry.rows, geometry.columns, len(plans)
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
        self._turns = _turns(angle, max(2, math.ceil(longest / _SPACING)))
        self._band = math.ceil(longest) + 4  # rows; arcs from every other band never meet

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        arguments = source, self._turns, self._arcs, target
        self._team.share(_gather_rows, len(source), *arguments)

    def adjoint(self, source: np.ndarray, target: np.ndarray) -> None:
        def scatter(start: int, stop: int, tops: range) -> None:
            for top in tops[start:stop]:
                end = min(top + self._band, len(source))
                _scatter_rows(top, end, source, self._turns, self._arcs, target)

        target[:] = 0
        for first in (0, self._band):
            tops = range(first, len(source), 2 * self._band)
            self._team.share(scatter, len(tops), tops)

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """Waves across the radius pass unchanged."""
        return np.ones((frequency.size, 1))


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
    middle = int(np.floor(place + half))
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
def _arc(
    row: int,
    column: int,
    shape: tuple,
    turns: np.ndarray,
    arcs: tuple[float, float],
    corners: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Describe the points on the arc through a pixel, and return their number.

    Each has the flat place of its 3 x 3 pixels, and three weights for the rows and the columns.
    ``arcs`` holds the points for each pixel of radius, and the largest radius that is blurred.
    """
    rows, columns, lanes = shape
    middle_row, middle_column = np.float32((rows - 1) / 2), np.float32((columns - 1) / 2)
    down, right = np.float32(row) - middle_row, np.float32(column) - middle_column
    radius, (points_per_radius, largest) = math.sqrt(down * down + right * right), arcs
    count = max(2, math.ceil(radius * points_per_radius)) if radius < largest else 1
    share = np.float32(1 / count)
    for point in range(count):
        cos, sin = turns[count, point, 0], turns[count, point, 1]
        top, a, b, c = _parabola(middle_row + down * cos - right * sin, rows)
        weights[point, 0], weights[point, 1], weights[point, 2] = share * a, share * b, share * c
        left, a, b, c = _parabola(middle_column + right * cos + down * sin, columns)
        weights[point, 3], weights[point, 4], weights[point, 5] = a, b, c
        corners[point] = (top * columns + left) * lanes
    return count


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
