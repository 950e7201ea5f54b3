"""The prior of the paper's ``l1``: an l1 norm, and an H1 term that keeps contours together."""

import numpy as np

from ...machine.jit import compiled
from ...machine.lanes import along_row
from ...machine.team import Team

_LAPLACIAN_NORM = 8  # the largest eigenvalue of the five-point stencil


class Sparsity:
    """The penalty l1 |h|₁ + h1 |∇h|², with both weights for each lane.

    The H1 term is smooth, so it takes a gradient step, and the l1 term a soft threshold.
    """

    def __init__(self, l1: np.ndarray, h1: np.ndarray, team: Team) -> None:
        self._l1, self._h1, self._team = l1, h1, team
        self.curvature = 2 * _LAPLACIAN_NORM * h1

    def update(self, iteration: int, image: np.ndarray, step: np.ndarray) -> None:
        columns = image.shape[1]
        self._weights = along_row(2 * step * self._h1, columns), along_row(step * self._l1, columns)

    def proximal_step(self, point: np.ndarray, descent: np.ndarray, out: np.ndarray) -> None:
        self._team.share(_smooth_and_shrink, len(point), point, descent, *self._weights, out)


@compiled
def _smooth_and_shrink(
    start: int,
    stop: int,
    point: np.ndarray,
    descent: np.ndarray,
    smoothing: np.ndarray,
    threshold: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the soft threshold of point - descent + smoothing Δpoint.

    The Laplacian Δ is minus half the derivative of |∇h|², with forward differences inside the grid.
    """
    rows, columns, lanes = point.shape
    length = columns * lanes
    padded = np.empty(length + 2 * lanes, np.float32)
    left, middle, right = padded[:length], padded[lanes:], padded[2 * lanes :]
    for row in range(start, stop):
        own, moved, result = point[row].ravel(), descent[row].ravel(), out[row].ravel()
        up, down = point[max(row - 1, 0)].ravel(), point[min(row + 1, rows - 1)].ravel()
        for k in range(length):
            middle[k] = own[k]
        for k in range(lanes):
            padded[k], middle[length + k] = own[k], own[length - lanes + k]
        for k in range(length):
            laplacian = up[k] + down[k] + left[k] + right[k] - np.float32(4) * own[k]
            value = own[k] - moved[k] + smoothing[k] * laplacian
            result[k] = value - min(max(value, -threshold[k]), threshold[k])
