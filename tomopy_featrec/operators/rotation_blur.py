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
from ..plan import Plan
from ..projectors.base import Geometry
from .base import Operator, Shape

_SPACING = 1.7  # pixels between the points along an arc; at 2 the finest scale would be aliased
_TAPS = 9  # three pixels along each axis: a line through only two would blur across the arc too
_LEAST_SMEAR = 0.5  # pixels at the rim; less changes the default features by under 1 %


def rotation_blur(geometry: Geometry, plans: Sequence[Plan], team: Team) -> Operator | None:
    """Return the operator for a batch on this grid, unless its views are as good as sharp."""
    scan = plans[0].geometry
    if scan.exposure_angle * scan.columns / 2 < _LEAST_SMEAR:
        return None
    shape = geometry.rows, geometry.columns, len(plans)
    return RotationBlur(shape, scan.exposure_angle, team)


class RotationBlur(Operator):
    """The mean of an image over a turn by ``angle`` radians, half of it to each side."""

    def __init__(self, shape: Shape, angle: float, team: Team) -> None:
        self.input_shape = self.output_shape = shape
        longest = angle * math.hypot(*shape[:2]) / 2
        self._points_per_radius, self._team = angle / _SPACING, team
        self._turns = _turns(angle, max(2, math.ceil(longest / _SPACING)))
        self._band = math.ceil(longest) + 4  # rows; arcs from every other band never meet

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        arguments = source, self._turns, self._points_per_radius, target
        self._team.share(_gather_rows, len(source), *arguments)

    def adjoint(self, source: np.ndarray, target: np.ndarray) -> None:
        def scatter(start: int, stop: int, tops: range) -> None:
            for top in tops[start:stop]:
                end = min(top + self._band, len(source))
                _scatter_rows(top, end, source, self._turns, self._points_per_radius, target)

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
    for count in range(2, most + 1):
        angles = (np.arange(count) - (count - 1) / 2) * angle / math.sqrt(count**2 - 1)
        turns[count, :count] = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return turns


@inlined
def _parabola(place: np.float32, size: int) -> tuple:
    """Return the three pixels around a place, and their weights. Beyond the grid lies zero."""
    one, half = np.float32(1), np.float32(0.5)
    middle = int(np.floor(place + half))
    t = place - np.float32(middle)
    weights = half * t * (t - one), one - t * t, half * t * (t + one)
    before, after, last = middle - 1, middle + 1, size - 1
    if 0 < middle < last:
        return (before, middle, after), weights
    pixels = min(max(before, 0), last), min(max(middle, 0), last), min(max(after, 0), last)
    return pixels, (
        weights[0] * np.float32(pixels[0] == before),
        weights[1] * np.float32(pixels[1] == middle),
        weights[2] * np.float32(pixels[2] == after),
    )


@inlined
def _arc(
    row: int,
    column: int,
    shape: tuple,
    turns: np.ndarray,
    points_per_radius: float,
    places: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Write the flat places and the weights of the arc through a pixel, and return their number."""
    rows, columns, lanes = shape
    middle_row, middle_column = np.float32((rows - 1) / 2), np.float32((columns - 1) / 2)
    down, right = np.float32(row) - middle_row, np.float32(column) - middle_column
    count = max(2, math.ceil(math.sqrt(down * down + right * right) * points_per_radius))
    share = np.float32(1 / count)
    for point in range(count):
        cos, sin = turns[count, point, 0], turns[count, point, 1]
        at_rows, by_row = _parabola(middle_row + down * cos - right * sin, rows)
        at_columns, by_column = _parabola(middle_column + right * cos + down * sin, columns)
        for i in range(3):
            for j in range(3):
                places[_TAPS * point + 3 * i + j] = (at_rows[i] * columns + at_columns[j]) * lanes
                weights[_TAPS * point + 3 * i + j] = share * by_row[i] * by_column[j]
    return _TAPS * count


@compiled
def _gather_rows(
    start: int,
    stop: int,
    source: np.ndarray,
    turns: np.ndarray,
    points_per_radius: float,
    target: np.ndarray,
) -> None:
    _, columns, lanes = source.shape
    most = _TAPS * len(turns)
    places, weights = np.empty(most, np.intp), np.empty(most, np.float32)
    values, out = source.reshape(-1), target.reshape(-1)
    for row in range(start, stop):
        for column in range(columns):
            taps = _arc(row, column, source.shape, turns, points_per_radius, places, weights)
            here = (row * columns + column) * lanes
            for lane in range(0, lanes, PACK):
                first = second = third = pack_of(0)
                for k in range(0, taps, 3):
                    first += load(values, places[k] + lane) * weights[k]
                    second += load(values, places[k + 1] + lane) * weights[k + 1]
                    third += load(values, places[k + 2] + lane) * weights[k + 2]
                store(out, here + lane, here + lanes, first + second + third)


@compiled
def _scatter_rows(
    start: int,
    stop: int,
    source: np.ndarray,
    turns: np.ndarray,
    points_per_radius: float,
    target: np.ndarray,
) -> None:
    _, columns, lanes = source.shape
    most = _TAPS * len(turns)
    places, weights = np.empty(most, np.intp), np.empty(most, np.float32)
    values, out = source.reshape(-1), target.reshape(-1)
    for row in range(start, stop):
        for column in range(columns):
            taps = _arc(row, column, source.shape, turns, points_per_radius, places, weights)
            here = (row * columns + column) * lanes
            for lane in range(0, lanes, PACK):
                pack = load(values, here + lane)
                for k in range(taps):
                    at = places[k] + lane
                    store(out, at, places[k] + lanes, load(out, at) + pack * weights[k])
