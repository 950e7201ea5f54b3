"""The function whose zeros are the edges, to a fraction of a pixel.

On a curved edge the Laplacian's zero lies outside and the gradient's maximum inside, by about as
much. So this is the mean of the Laplacian and of the second derivative along the gradient. Over the
gradient's length it is linear across an edge, as the interpolation between voxels assumes.
"""

import numpy as np
import scipy

REACH = 6  # voxels from a point to the farthest gradient that decides anything about it
_DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # shorter ones bias small radii
_STEEPEST = 4.0  # one pixel from an edge of sigma 0.5; beyond it lie poles
_CLEARANCE = 0.003  # pixels between a point and any voxel, so that no two points coincide
_FLANK = 0.5  # of an edge's strength, which some voxel beside it is sure to have


class EdgeField:
    """``level`` is positive on the thinner side of an edge, and negative on the denser one."""

    def __init__(self, gradient: np.ndarray) -> None:
        self._scale = float(abs(gradient).max(initial=0)) or 1.0
        # A power of two changes no bit, so blocks agree wherever they overlap.
        self._scale = 2.0 ** np.ceil(np.log2(self._scale))
        self._gradient = gradient = (gradient / self._scale).astype(np.float32)
        self._length = np.sqrt(np.einsum("c...,c...->...", gradient, gradient))
        inverse = 1 / np.maximum(self._length, np.float32(1e-18))
        level = np.zeros_like(inverse)
        for i, j in np.ndindex(len(gradient), len(gradient)):
            slope = scipy.ndimage.correlate1d(gradient[i], _DERIVATIVE, j, mode="nearest")
            level += slope * (gradient[i] * inverse * (gradient[j] * inverse) + (i == j))
        level = np.clip(level * inverse / 2, -_STEEPEST, _STEEPEST)
        least = _CLEARANCE * scipy.ndimage.maximum_filter(abs(level), 3) + np.float32(1e-9)
        self.level = np.where(level < 0, np.minimum(level, -least), np.maximum(level, least))

    def near_edges(self, low: float | np.ndarray) -> np.ndarray:
        """Mark the voxels around any edge above ``low``. Elsewhere the zeros are the noise's."""
        return scipy.ndimage.maximum_filter(self._length > _FLANK * low / self._scale, 3)

    def directions(self, points: np.ndarray) -> np.ndarray:
        """Return the unit gradient ``(ndim, n)`` at points ``(n, ndim)``."""
        gradient = np.array([_at(one, points) for one in self._gradient])
        return gradient / np.maximum(np.linalg.norm(gradient, axis=0), 1e-30)

    def strengths(self, points: np.ndarray) -> np.ndarray:
        """Return the gradient's length, or 0 at the minimum between two edges that rise alike."""
        linear = _at(self._length, points)
        strengths = linear.copy()
        for step, share in zip(np.eye(points.shape[1]), points.T % 1, strict=True):
            bend = _at(self._length, points + step) + _at(self._length, points - step) - 2 * linear
            strengths -= share * (1 - share) / 2 * bend  # a straight line cuts the peak off
        step = self.directions(points).T / 2
        is_maximum = _at(self.level, points + step) < _at(self.level, points - step)
        return np.maximum(strengths, 0) * is_maximum * self._scale


def _at(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return scipy.ndimage.map_coordinates(values, points.T, float, order=1, mode="nearest")
