"""The prior over time: Σ v |f(t + 1) - f(t)|, whose weights v are refitted to the images.

Where a place has changed, or keeps changing in one direction, v falls, and its steps come apart.
Everywhere else they become equal, so that each has the views of all.
"""

import numpy as np

from ...machine.jit import compiled
from ...machine.lanes import MOST_LANE_RADIUS, along_row, filter_lanes, lane_table
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK, store
from ...machine.team import Team
from . import constants as c
from .gaussian import blur, half_of_gaussian


class TimeCoupling:
    """The penalty on some ``pairs`` of steps, in images ``(steps, rows, columns, lanes)``.

    ``costs`` are those of a change, for each pair and lane. The dual carries over between
    iterations, and takes turns with that of the prior in space.
    ``motion`` says, for each pair of steps and each lane, how far its edges all move: from 0 to 1.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        pairs: np.ndarray,
        costs: np.ndarray,
        couples_lanes: bool,
        team: Team,
    ) -> None:
        _, rows, self._columns, lanes = shape
        self._pairs, self._costs = pairs, along_row(costs, self._columns)
        self._team, self._flat = team, (-1, rows, self._columns * lanes)
        self._dual, self._weights = (aligned_zeros((len(pairs), *shape[1:])) for _ in range(2))
        self.motion = np.zeros((len(pairs), lanes))
        radius = min(MOST_LANE_RADIUS, round(2 * c.CHANGE_WIDTH)) * couples_lanes
        self._across_lanes = lane_table(
            half_of_gaussian(c.CHANGE_WIDTH, radius), (lanes,), 0, lanes
        )
        self._change, self._mixed = (aligned_zeros(shape[1:], radius) for _ in range(2))

    def reweight(self, images: np.ndarray, half_cost_change: np.ndarray) -> None:
        """Fit v to the images. It is a half where a lane has changed by ``half_cost_change``."""
        team, rows = self._team, images.shape[1]
        for (earlier, later), smooth in zip(self._pairs, self._weights, strict=True):
            np.subtract(images[later], images[earlier], out=self._change)
            team.share(_blur_lanes, rows, self._change, self._across_lanes, self._mixed)
            blur(self._mixed, c.CHANGE_WIDTH, smooth, team)
        sums = np.zeros((rows, 2, *self.motion.shape))
        scale = along_row(1 / half_cost_change, self._columns)
        squared = along_row(c.MOVING_PERSISTENCE * self.motion, self._columns)
        arrays = self._weights.reshape(self._flat), images.reshape(self._flat), scale, squared, sums
        team.share(_weights_from_changes, rows, self._pairs, np.float32(c.PERSISTENCE), *arrays)
        # An edge that moves by a pixel changes the image by as much as its slope.
        changed, steep = sums.sum(axis=0)
        self.motion = np.interp(changed / (steep + 1e-30), c.EDGE_SPEED, [0, 1])

    def set_step_sizes(self, step_sizes: np.ndarray) -> None:
        """Take the step size of each time step and lane."""
        self._step_sizes = along_row(step_sizes, self._columns)

    def add_descent(self, descent: np.ndarray) -> None:
        """Add the pull that the dual has so far."""
        arrays = descent.reshape(self._flat), self._dual.reshape(self._flat), self._step_sizes
        self._team.share(_add_descent, descent.shape[1], self._pairs, *arrays)

    def pull_together(self, images: np.ndarray) -> None:
        """Improve the dual, and change the images, which hold its old pull, to match."""
        arrays = (array.reshape(self._flat) for array in (images, self._dual, self._weights))
        self._team.share(
            _sweep, images.shape[1], self._pairs, *arrays, self._costs, self._step_sizes
        )


@compiled
def _blur_lanes(
    start: int, stop: int, source: np.ndarray, table: np.ndarray, target: np.ndarray
) -> None:
    _, columns, lanes = source.shape
    for pixel in range(start * columns * lanes, stop * columns * lanes, lanes):
        for lane in range(0, lanes, PACK):
            blurred = filter_lanes(source, pixel + lane, 1, table, lane)
            store(target, pixel + lane, pixel + lanes, blurred)


@compiled
def _weights_from_changes(
    start: int,
    stop: int,
    steps: np.ndarray,
    linear: float,
    values: np.ndarray,
    images: np.ndarray,
    scale: np.ndarray,
    squared: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Turn the smoothed changes ``(pairs, rows, length)`` into weights, in place.

    The median of three changes in a row is what persists. Noise and a flash have next to none.
    For each row, ``sums`` gets the image's slope times that, and the squared slope.
    """
    (pairs, rows, length), lanes, one = values.shape, sums.shape[-1], np.float32(1)
    changes, persistent = np.zeros((max(3, pairs), length), np.float32), np.empty_like(scale)
    for row in range(start, stop):
        changes[:pairs] = values[:, row]
        for pair in range(pairs):
            first = max(0, min(pair - 1, pairs - 3))
            earlier, middle, later = changes[first], changes[first + 1], changes[first + 2]
            own, out, factor = changes[pair], values[pair, row], squared[pair]
            for k in range(length):
                low, high = min(earlier[k], later[k]), max(earlier[k], later[k])
                persistent[k] = abs(min(max(middle[k], low), high))
            for k in range(length):
                size = persistent[k] * scale[k]
                added = linear * size + (factor[k] * size) ** 2
                out[k] = one / (one + abs(own[k]) * scale[k] + added)
            image = images[steps[pair, 0]]
            line, below = image[row], image[min(row + 1, rows - 1)]
            for pixel in range(0, length - lanes, lanes):
                for lane in range(lanes):
                    k = pixel + lane
                    slope = abs(line[k + lanes] - line[k]) + abs(below[k] - line[k])
                    sums[row, 0, pair, lane] += slope * persistent[k]
                    sums[row, 1, pair, lane] += slope * slope


@compiled
def _add_descent(
    start: int,
    stop: int,
    steps: np.ndarray,
    descent: np.ndarray,
    dual: np.ndarray,
    step_sizes: np.ndarray,
) -> None:
    for row in range(start, stop):
        for pair in range(len(dual)):
            first, second = steps[pair]
            earlier, later, pull = descent[first, row], descent[second, row], dual[pair, row]
            earlier_step, later_step = step_sizes[first], step_sizes[second]
            for k in range(pull.size):
                earlier[k] -= earlier_step[k] * pull[k]
            for k in range(pull.size):
                later[k] += later_step[k] * pull[k]


@compiled
def _sweep(
    start: int,
    stop: int,
    steps: np.ndarray,
    images: np.ndarray,
    dual: np.ndarray,
    weights: np.ndarray,
    costs: np.ndarray,
    step_sizes: np.ndarray,
) -> None:
    """Solve for each pair's dual in turn, forwards in time and then backwards."""
    pairs, moved = len(dual), np.empty(images.shape[2], np.float32)
    for row in range(start, stop):
        for turn in range(2 * pairs - 1):
            pair = turn if turn < pairs else 2 * pairs - 2 - turn
            first, second = steps[pair]
            earlier, later, pull = images[first, row], images[second, row], dual[pair, row]
            earlier_step, later_step = step_sizes[first], step_sizes[second]
            weight, cost = weights[pair, row], costs[pair]
            for k in range(pull.size):
                most = weight[k] * cost[k]
                free = pull[k] + (later[k] - earlier[k]) / (earlier_step[k] + later_step[k])
                moved[k] = min(max(free, -most), most) - pull[k]
            for k in range(pull.size):
                pull[k] += moved[k]
                earlier[k] += earlier_step[k] * moved[k]
                later[k] -= later_step[k] * moved[k]
