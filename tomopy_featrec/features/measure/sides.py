"""On which side of the nearby edges each voxel lies. The boundary between the sides has no gaps.

An edge fades where a neck or a crack is thinner than the blur, so edges alone enclose little in a
real material. But each edge tells at which density two phases part. These densities are spread into
a threshold that varies from place to place, as Yanowitz and Bruckstein did. The density crosses it
on the edges, and carries on through their gaps.
"""

import numpy as np
import scipy

from .field import EdgeField, off_zero

_SPREAD = 4  # voxels up to which an edge's density has a say
REACH = _SPREAD + 7  # the gradient farther from a voxel has no effect on the result there

Voxels = tuple[np.ndarray, ...]  # their indices along each axis


class Sides:
    """``level`` is positive on the less dense side. It is known only where ``is_near`` an edge.

    Edges count from the strength ``low`` on. Their densities are mixed by a Gaussian ``window``.
    """

    def __init__(
        self, field: EdgeField, density: np.ndarray, low: float | np.ndarray, window: float
    ) -> None:
        density = (density / field.scale).astype(np.float32)
        sums, weights = np.zeros((2, *density.shape), np.float32)
        least = np.broadcast_to(low / field.scale, density.shape)
        for axis, slope in enumerate(field.gradient):
            ends, shares, is_rising = crossings(field.level, slope, axis)
            strength, value = (
                sum(share * own[end] for end, share in zip(ends, shares, strict=True))
                for own in (field.length, density)
            )
            # Beside a strong edge, a faint one has little say.
            weight = strength**2 * (is_rising & (strength > least[ends[0]]))
            for end, share in zip(ends, shares, strict=True):
                weights[end] += share * weight
                sums[end] += share * weight * value
        for own in (sums, weights):
            scipy.ndimage.gaussian_filter(own, window, output=own, radius=_SPREAD)
        self.is_near = weights > 0
        self.level = off_zero((sums / np.where(self.is_near, weights, 1) - density) * self.is_near)


def crossings(
    level: np.ndarray, slope: np.ndarray, axis: int
) -> tuple[tuple[Voxels, Voxels], tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Return the pairs of neighbours along an axis between which ``level`` changes its sign.

    With them come the weights that interpolate to the zero, and whether the density rises to the
    negative side. It falls there between two edges of the same sign.
    """
    first = np.nonzero(np.diff(level > 0, axis=axis))
    second = tuple(index + (k == axis) for k, index in enumerate(first))
    share = level[first] / (level[first] - level[second])
    return (first, second), (1 - share, share), (slope[first] + slope[second]) * level[first] > 0


def integrated(gradient: np.ndarray) -> np.ndarray:
    """Return the density with a mean of zero whose gradient is nearest to this one."""
    shape, fft = gradient.shape[1:], scipy.fft
    frequencies = np.ix_(*(np.pi * np.arange(n) / n for n in shape))
    spectrum = np.zeros(shape)
    for axis, slope in enumerate(gradient.astype(float)):
        others = [k for k in range(len(shape)) if k != axis]
        # The sines begin at the first frequency, and the cosines at zero.
        sines = np.roll(fft.dst(fft.dctn(slope, axes=others), axis=axis), 1, axis)
        spectrum -= frequencies[axis] * sines
    return np.asarray(fft.idctn(spectrum / np.maximum(sum(own**2 for own in frequencies), 1e-30)))
