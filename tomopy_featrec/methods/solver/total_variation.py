"""The prior of ``tv``: isotropic total variation, with the image taken as zero outside the grid."""

import numpy as np
from scipy import fft

from ...machine.jit import compiled
from ...machine.lanes import along_row
from ...machine.memory import aligned_zeros
from ...machine.team import Team

_DUAL_STEPS = 6  # few are needed, as the dual carries over from one iteration to the next
_DUAL_RATE = 0.24  # the ascent converges below 1/4


class TotalVariation:
    """Each lane's weight times TV. The lanes that ``vanish`` are known to have the solution 0."""

    curvature = 0.0

    def __init__(
        self, shape: tuple[int, ...], weights: np.ndarray, vanish: np.ndarray, team: Team
    ) -> None:
        rows, columns, lanes = shape
        self._weights, self._vanish, self._team = weights, vanish, team
        self._dual = aligned_zeros((2, rows + 1, (columns + 1) * lanes))
        self._framed = aligned_zeros((rows + 2, (columns + 2) * lanes))

    def update(self, iteration: int, image: np.ndarray, step: np.ndarray) -> None:
        self._radii = along_row(step * self._weights, image.shape[1] + 1)

    def proximal_step(self, point: np.ndarray, descent: np.ndarray, out: np.ndarray) -> None:
        """Apply the proximal map by projected ascent on its dual (Chambolle, 2005)."""
        (rows, _, lanes), share = point.shape, self._team.share
        np.subtract(point, descent, out=out)
        for _ in range(_DUAL_STEPS):
            share(_add_divergence, rows, out, self._dual, self._framed)
            share(_ascend, rows + 1, self._framed, self._radii, lanes, self._dual)
        share(_add_divergence, rows, out, self._dual, self._framed)
        out[:] = self._framed[1:-1, lanes:-lanes].reshape(out.shape)
        out[..., self._vanish] = 0  # the dual steps would only creep towards that


def vanishing_tv_weight(back_projection: np.ndarray) -> float:
    """Return a weight of TV at which the solution is zero, given Rᵀ data of one slice.

    That is the longest vector of a field whose divergence is ``back_projection``.
    """
    row, column = (
        2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in back_projection.shape
    )
    poisson = np.pad(fft.idstn(fft.dstn(back_projection, 1) / np.add.outer(row, column), 1), 1)
    return float(np.hypot(np.diff(poisson, axis=0)[:, :-1], np.diff(poisson, axis=1)[:-1]).max())


@compiled
def _add_divergence(
    start: int, stop: int, image: np.ndarray, dual: np.ndarray, framed: np.ndarray
) -> None:
    lanes = image.shape[2]
    for row in range(start, stop):
        own, out = image[row].ravel(), framed[row + 1, lanes:]
        below, above = dual[0, row + 1, lanes:], dual[0, row, lanes:]
        right, left = dual[1, row + 1, lanes:], dual[1, row + 1]
        for k in range(own.size):
            out[k] = own[k] + below[k] - above[k] + right[k] - left[k]


@compiled
def _ascend(
    start: int, stop: int, framed: np.ndarray, radii: np.ndarray, lanes: int, dual: np.ndarray
) -> None:
    rate, tiny = np.float32(_DUAL_RATE), np.float32(1e-18)
    for row in range(start, stop):
        own, below, right = framed[row], framed[row + 1], framed[row, lanes:]
        down, across = dual[0, row], dual[1, row]
        for k in range(radii.size):
            a, b = down[k] + rate * (below[k] - own[k]), across[k] + rate * (right[k] - own[k])
            factor = radii[k] / max(radii[k], np.sqrt(a * a + b * b) + tiny)
            down[k], across[k] = a * factor, b * factor
