"""Steps for the penalties of the paper's model, on batches ``(rows, columns, slices)``.

Weights that differ between slices come repeated along a row, so that each loop is flat.
"""

import numpy as np
from scipy import fft

from ..machine.jit import compiled
from ..machine.memory import aligned_zeros
from ..machine.team import Team

_DUAL_STEPS = 6  # few are needed, as the dual carries over from one iteration to the next


def along_row(values: np.ndarray, columns: int) -> np.ndarray:
    """Repeat one value for each slice to the length of a row."""
    return np.tile(np.asarray(values, np.float32), columns)


@compiled
def descend_and_shrink(
    start: int,
    stop: int,
    point: np.ndarray,
    gradient: np.ndarray,
    step: np.ndarray,
    smoothing: np.ndarray,
    threshold: np.ndarray,
) -> None:
    """Overwrite ``gradient`` with the soft threshold of point - step gradient + smoothing Δpoint.

    The Laplacian Δ is minus half the derivative of |∇h|², with forward differences inside the grid.
    """
    rows, columns, slices = point.shape
    length = columns * slices
    padded = np.empty(length + 2 * slices, np.float32)
    left, right = padded[:length], padded[2 * slices :]
    for row in range(start, stop):
        own, out = point[row].ravel(), gradient[row].ravel()
        up, down = point[max(row - 1, 0)].ravel(), point[min(row + 1, rows - 1)].ravel()
        middle = padded[slices:]
        for k in range(length):
            middle[k] = own[k]
        for k in range(slices):
            padded[k], middle[length + k] = own[k], own[length - slices + k]
        for k in range(length):
            laplacian = up[k] + down[k] + left[k] + right[k] - np.float32(4) * own[k]
            value = own[k] - step[k] * out[k] + smoothing[k] * laplacian
            out[k] = value - min(max(value, -threshold[k]), threshold[k])


class TotalVariation:
    """The proximal map of isotropic TV, with the image taken as zero outside the grid."""

    def __init__(self, shape: tuple[int, ...], weights: np.ndarray, team: Team) -> None:
        rows, columns, slices = shape
        self._team, self._weights = team, along_row(weights, columns + 1)
        self._dual = aligned_zeros((2, rows + 1, (columns + 1) * slices))
        self._framed = aligned_zeros((rows + 2, (columns + 2) * slices))

    def __call__(self, image: np.ndarray) -> None:
        """Apply the map in place, by projected ascent on its dual (Chambolle, 2005)."""
        rows, _, slices = image.shape
        for _ in range(_DUAL_STEPS):
            self._team.share(_add_divergence, rows, image, self._dual, self._framed)
            self._team.share(_ascend, rows + 1, self._framed, self._weights, slices, self._dual)
        self._team.share(_add_divergence, rows, image, self._dual, self._framed)
        image[:] = self._framed[1:-1, slices:-slices].reshape(image.shape)


def vanishing_tv_weight(correlation: np.ndarray) -> float:
    """Return a weight of TV at which the solution is zero, given Rᵀ data of one slice.

    That is the longest vector of a field whose divergence is ``correlation``.
    """
    row, column = (2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in correlation.shape)
    potential = np.pad(fft.idstn(fft.dstn(correlation, 1) / np.add.outer(row, column), 1), 1)
    return float(
        np.hypot(np.diff(potential, axis=0)[:, :-1], np.diff(potential, axis=1)[:-1]).max()
    )


@compiled
def _add_divergence(
    start: int, stop: int, image: np.ndarray, dual: np.ndarray, framed: np.ndarray
) -> None:
    slices = image.shape[2]
    for row in range(start, stop):
        own, out = image[row].ravel(), framed[row + 1, slices:]
        below, above = dual[0, row + 1, slices:], dual[0, row, slices:]
        right, left = dual[1, row + 1, slices:], dual[1, row + 1]
        for k in range(own.size):
            out[k] = own[k] + below[k] - above[k] + right[k] - left[k]


@compiled
def _ascend(
    start: int, stop: int, framed: np.ndarray, weights: np.ndarray, slices: int, dual: np.ndarray
) -> None:
    rate, tiny = np.float32(0.24), np.float32(1e-18)
    for row in range(start, stop):
        own, below, right = framed[row], framed[row + 1], framed[row, slices:]
        down, across = dual[0, row], dual[1, row]
        for k in range(weights.size):
            a, b = down[k] + rate * (below[k] - own[k]), across[k] + rate * (right[k] - own[k])
            factor = weights[k] / max(weights[k], np.sqrt(a * a + b * b) + tiny)
            down[k], across[k] = a * factor, b * factor
