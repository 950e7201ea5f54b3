"""A level-set function whose zeros are the edges, to a fraction of a pixel.

On a curved edge, the zero of the Laplacian lies outside the true edge, and the maximum of the
gradient lies about as far inside it. The function is therefore the mean of the Laplacian and of the
second derivative along the gradient. It is divided by the gradient's length, which makes it linear
across an edge, as the interpolation between voxels assumes.
"""

import numpy as np
import scipy

from ..edges.levels import echo_of

_DERIVATIVE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # a shorter stencil biases small radii
# The function is clipped to its value one pixel from an edge of sigma 0.5. Larger values are poles,
# where the gradient vanishes.
_STEEPEST = 4.0
_CLEARANCE = 0.003  # pixels kept between an edge point and any voxel, so no two points coincide
_FLANK = 0.5  # some voxel beside an edge has at least this share of the edge's strength


class EdgeField:
    """``level`` is positive on the less dense side of an edge, and negative on the denser.

    ``gradient`` and its ``length`` are in units of ``scale``.
    """

    def __init__(self, gradient: np.ndarray) -> None:
        self.scale = float(abs(gradient).max(initial=0)) or 1.0
        # Scaling by a power of two is exact, so overlapping blocks get identical values.
        self.scale = 2.0 ** np.ceil(np.log2(self.scale))
        self.gradient = gradient = (gradient / self.scale).astype(np.float32)
        self.length = np.sqrt(np.einsum("c...,c...->...", gradient, gradient))
        inverse = 1 / np.maximum(self.length, np.float32(1e-18))
        level = np.zeros_like(inverse)
        for i, j in np.ndindex(len(gradient), len(gradient)):
            slope = scipy.ndimage.correlate1d(gradient[i], _DERIVATIVE, j, mode="nearest")
            level += slope * (gradient[i] * inverse * (gradient[j] * inverse) + (i == j))
        self.level = off_zero(np.clip(level * inverse / 2, -_STEEPEST, _STEEPEST))

    def near_edges(self, low: float | np.ndarray) -> np.ndarray:
        """Mark the voxels around any edge above ``low``. Zeros elsewhere are due to noise."""
        return scipy.ndimage.maximum_filter(self.length > _FLANK * low / self.scale, 3)

    def echoes(self, points: np.ndarray) -> np.ndarray:
        """Return what stronger edges nearby could fake at these points."""
        return _interpolated(echo_of(self.length), points) * self.scale

    def directions(self, points: np.ndarray) -> np.ndarray:
        """Return the unit gradient ``(ndim, n)`` at points ``(n, ndim)``."""
        gradient = np.array([_interpolated(component, points) for component in self.gradient])
        return gradient / np.maximum(np.linalg.norm(gradient, axis=0), 1e-30)

    def strengths(self, points: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the gradient's length at these zeros of ``level``, or 0 where that rises.

        It rises along the gradient between two edges of the same sign, where there is no edge.
        """
        linear = _interpolated(self.length, points)
        strengths = linear.copy()
        for step, fraction in zip(np.eye(points.shape[1]), points.T % 1, strict=True):
            curvature = (
                _interpolated(self.length, points + step)
                + _interpolated(self.length, points - step)
                - 2 * linear
            )
            # Linear interpolation underestimates a peak, so add the quadratic term.
            strengths -= fraction * (1 - fraction) / 2 * curvature
        step = self.directions(points).T / 2
        is_maximum = _interpolated(level, points + step) < _interpolated(level, points - step)
        return np.maximum(strengths, 0) * is_maximum * self.scale


def off_zero(level: np.ndarray) -> np.ndarray:
    """Return the function with its zeros moved just off the voxels."""
    least = _CLEARANCE * scipy.ndimage.maximum_filter(abs(level), 3) + np.float32(1e-30)
    return np.where(level < 0, np.minimum(level, -least), np.maximum(level, least))


def _interpolated(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return scipy.ndimage.map_coordinates(values, points.T, float, order=1, mode="nearest")
