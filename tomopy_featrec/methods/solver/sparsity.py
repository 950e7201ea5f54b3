"""The prior of the paper's ``l1``: an l1 norm, and an H1 term that keeps contours together."""

import numpy as np

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import clipped, load, pack_of, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

_LAPLACIAN_NORM = 8  # the largest eigenvalue of the five-point stencil


class Sparsity:
    """The penalty l1 |h|₁ + h1 |∇h|², with both weights for each lane.

    The H1 term is smooth, so it takes a gradient step, and the l1 term a soft threshold.
    """

    def __init__(self, columns: int, l1: np.ndarray, h1: np.ndarray, team: Team) -> None:
        self._l1, self._h1, self._team = l1, h1, team
        self.curvature = 2 * _LAPLACIAN_NORM * h1
        self._has_neighbour = team.device.zeros((2, columns, len(l1)))  # to the left, and right
        self._has_neighbour[0, 1:] = self._has_neighbour[1, :-1] = 1

    def update(self, iteration: int, image: Array, step: np.ndarray) -> None:
        by_lane = np.array([2 * step * self._h1, step * self._l1])
        self._weights = self._team.device.along_row(by_lane, image.shape[1])

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        rows, columns, lanes = point.shape
        arguments = point, descent, self._weights, self._has_neighbour, out
        sweep(self._team, _smooth_and_shrink, rows, columns * lanes, *arguments)


@inlined
def _smooth_and_shrink(
    place: Place, point: Array, descent: Array, weights: Array, has_neighbour: Array, out: Array
) -> None:
    """Write the soft threshold of point - descent + smoothing Δpoint.

    The Laplacian Δ is minus half the derivative of |∇h|², with forward differences inside the grid.
    """
    (rows, columns, lanes), at, k = point.shape, place.at, place.k
    length, own = columns * lanes, load(point, at)
    up = load(point, at - length * (place.row > 0)) - own
    down = load(point, at + length * (place.row < rows - 1)) - own
    left = (load(point, at - lanes) - own) * load(has_neighbour, k)
    right = (load(point, at + lanes) - own) * load(has_neighbour, length + k)
    value = own - load(descent, at) + load(weights, k) * (up + down + left + right)
    threshold = load(weights, length + k)
    store(out, at, place.end, value - clipped(value, pack_of(0) - threshold, threshold))
