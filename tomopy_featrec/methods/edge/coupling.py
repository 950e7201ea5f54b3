"""The prior over time: Σ v |f(t + 1) - f(t)|, whose weights v are refitted to the images.

Where a place has changed, or keeps changing in one direction, v falls, and its steps come apart.
Everywhere else they become equal, so that each has the views of all.
"""

from typing import Any

import numpy as np

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.lanes import MOST_LANE_RADIUS, blur_lanes, lane_table
from ...machine.packs import absolute, clipped, load, maximum, minimum, pack_of, store
from ...machine.sweeps import Place, sweep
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
        self._team, self._plane, device = team, (rows, self._columns * lanes), team.device
        self._pairs, self._steps = pairs.tolist(), device.put(pairs)
        self._costs = device.along_row(costs, self._columns)
        self._dual, self._weights = (device.zeros((len(pairs), *shape[1:])) for _ in range(2))
        self.motion = np.zeros((len(pairs), lanes))
        radius = min(MOST_LANE_RADIUS, round(2 * c.CHANGE_WIDTH)) * couples_lanes
        half = half_of_gaussian(c.CHANGE_WIDTH, radius)
        self._across_lanes = device.put(lane_table(half, (lanes,), 0, lanes))

    def reweight(self, images: Array, half_cost_change: np.ndarray) -> None:
        """Fit v to the images. It is a half where a lane has changed by ``half_cost_change``."""
        team, device, count = self._team, self._team.device, len(self._pairs)
        changes = [device.zeros(images.shape[1:]) for _ in range(3)]  # of three pairs in a row
        spare, slope = (device.zeros(images.shape[1:], MOST_LANE_RADIUS) for _ in range(2))
        inside = device.zeros(images.shape[2:])
        inside[:-1] = 1
        smoothed = 0
        for pair, (earlier, _) in enumerate(self._pairs):
            while smoothed < min(count, max(3, pair + 2)):
                first, second = self._pairs[smoothed]
                device.xp.subtract(images[second], images[first], out=spare)
                blur_lanes(spare, self._across_lanes, 1, slope, team)
                blur(slope, c.CHANGE_WIDTH, changes[smoothed % 3], team)
                smoothed += 1
            by_lane = [1 / half_cost_change, c.MOVING_PERSISTENCE * self.motion[pair]]
            factors = c.PERSISTENCE, device.along_row(np.array(by_lane), self._columns)
            arguments = changes[pair % 3], tuple(changes), *factors, self._weights[pair], spare
            sweep(team, _weigh_change, *self._plane, *arguments)
            # An edge that moves by a pixel changes the image by as much as its slope.
            sweep(team, _slope, *self._plane, images[earlier], inside, slope)
            changed, steep = device.dot_by_lane(slope, spare), device.dot_by_lane(slope, slope)
            self.motion[pair] = np.interp(changed / (steep + 1e-30), c.EDGE_SPEED, [0, 1])

    def set_step_sizes(self, step_sizes: np.ndarray) -> None:
        """Take the step size of each time step and lane."""
        self._step_sizes = self._team.device.along_row(step_sizes, self._columns)

    def add_descent(self, descent: Array) -> None:
        """Add the pull that the dual has so far."""
        arguments = self._steps, descent, self._dual, self._step_sizes
        sweep(self._team, _add_descent, *self._plane, *arguments, turns=len(self._pairs))

    def pull_together(self, images: Array) -> None:
        """Improve the dual, and change the images, which hold its old pull, to match."""
        arguments = self._steps, images, self._dual, self._step_sizes, self._weights, self._costs
        sweep(self._team, _pull, *self._plane, *arguments, turns=2 * len(self._pairs) - 1)


@inlined
def _weigh_change(
    place: Place,
    change: Array,
    nearby: tuple,
    linear: float,
    factors: Array,
    weights: Array,
    persistent: Array,
) -> None:
    """The median of three changes in a row is what persists. Noise and a flash have hardly any."""
    at, scale, one = place.at, load(factors, place.k), pack_of(1)
    first, middle, last = load(nearby[0], at), load(nearby[1], at), load(nearby[2], at)
    lasting = absolute(clipped(middle, minimum(first, last), maximum(first, last)))
    size = lasting * scale
    moving = load(factors, factors.shape[1] + place.k) * size
    added = size * linear + moving * moving
    store(weights, at, place.end, one / (one + absolute(load(change, at)) * scale + added))
    store(persistent, at, place.end, lasting)


@inlined
def _slope(place: Place, image: Array, inside: Array, slope: Array) -> None:
    (rows, columns, lanes), own = image.shape, load(image, place.at)
    right = load(image, min(place.at + lanes, image.size - 1))
    below = load(image, place.at + columns * lanes * (place.row < rows - 1))
    steepness = absolute(right - own) + absolute(below - own)
    store(slope, place.at, place.end, steepness * load(inside, place.k))


@inlined
def _plane(images: Array) -> int:
    return images.shape[1] * images.shape[2] * images.shape[3]


@inlined
def _move_apart(
    place: Place, steps: Array, pair: int, images: Array, sizes: tuple, amount: Any
) -> None:
    """Raise a pair's earlier image and lower its later one, each by its own step size."""
    plane = _plane(images)
    earlier, later = steps[pair, 0] * plane, steps[pair, 1] * plane
    raised = load(images, earlier + place.at) + sizes[0] * amount
    store(images, earlier + place.at, earlier + place.end, raised)
    lowered = load(images, later + place.at) - sizes[1] * amount
    store(images, later + place.at, later + place.end, lowered)


@inlined
def _sizes_of(place: Place, steps: Array, pair: int, step_sizes: Array) -> tuple:
    length = step_sizes.shape[1]
    earlier, later = steps[pair, 0] * length + place.k, steps[pair, 1] * length + place.k
    return load(step_sizes, earlier), load(step_sizes, later)


@inlined
def _add_descent(
    place: Place, steps: Array, descent: Array, dual: Array, step_sizes: Array
) -> None:
    pull = load(dual, place.turn * _plane(dual) + place.at)
    sizes = _sizes_of(place, steps, place.turn, step_sizes)
    _move_apart(place, steps, place.turn, descent, sizes, pack_of(0) - pull)


@inlined
def _pull(
    place: Place,
    steps: Array,
    images: Array,
    dual: Array,
    step_sizes: Array,
    weights: Array,
    costs: Array,
) -> None:
    """Solve for each pair's dual in turn, forwards in time and then backwards."""
    pair, plane = min(place.turn, 2 * len(dual) - 2 - place.turn), _plane(dual)
    sizes, at = _sizes_of(place, steps, pair, step_sizes), pair * plane + place.at
    earlier, later = steps[pair, 0] * plane + place.at, steps[pair, 1] * plane + place.at
    pull, most = load(dual, at), load(weights, at) * load(costs, pair * costs.shape[1] + place.k)
    free = pull + (load(images, later) - load(images, earlier)) / (sizes[0] + sizes[1])
    moved = clipped(free, pack_of(0) - most, most) - pull
    store(dual, at, pair * plane + place.end, pull + moved)
    _move_apart(place, steps, pair, images, sizes, moved)
