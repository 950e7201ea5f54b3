"""The default threshold of an edge map: a share of the strong edges, and above the noise."""

from typing import NamedTuple

import numpy as np
import scipy

_FAINTEST = 0.18  # of the typical strength, which is about an eighth of a strong edge's peak
# The length of a Gaussian noise vector exceeds its lowest decile so many times once in 10⁹ voxels.
# In a foam not even a tenth is calm, so the lowest percentile counts too, with some room.
_NOISE_OVER_QUANTILES = {2: {0.1: 14, 0.01: 70}, 3: {0.1: 9, 0.01: 28}}
_CALM_SLICES, _OVER_CALM = 20, 1.1  # a percentile, as in a stack of layers most lie on a surface
_NEARBY = 3  # slices on each side into which a strong surface's flank reaches
_NOISE_SLICES = 31  # twice as many as two such surfaces take up
_FAINTEST_PART = 0.02  # of the volume's typical strength; below that lie the specks of the air


class Levels(NamedTuple):
    """The sums of a slice's squared and cubed strengths, and the most that its noise reaches."""

    squares: float
    cubes: float
    noise: float

    @classmethod
    def of(cls, steepness: np.ndarray, ndim: int) -> "Levels":
        # Only the field of view tells the noise: fewer rays cross the corners.
        row, column = np.ix_(*((np.arange(n) + 0.5) / n - 0.5 for n in steepness.shape))
        inside, factors = steepness[row**2 + column**2 <= 0.25], _NOISE_OVER_QUANTILES[ndim]
        noise = float(min(np.quantile(inside, list(factors)) * list(factors.values())))
        squared = steepness**2
        return cls(float(squared.sum()), float((squared * steepness).sum()), noise)

    @property
    def typical(self) -> float:
        """The strength of the strong edges, which one bright speck does not set."""
        return self.cubes / self.squares if self.squares else 0.0


def lowest_default(levels: Levels) -> float:
    """Return a bound below the slice's threshold, whatever the other slices hold."""
    return _FAINTEST * levels.typical


def slice_threshold(levels: Levels) -> float:
    """Return the threshold of a slice that stands alone."""
    return max(levels.noise, lowest_default(levels))


def scan_thresholds(table: np.ndarray, ndim: int) -> np.ndarray:
    """Return the threshold of each slice of a scan, from a row of ``Levels`` for each.

    It follows the edges nearby, so that a faint part keeps its own, above a floor for all slices.
    """
    own, noise = np.array([lowest_default(Levels(*row)) for row in table]), table[:, -1]
    if ndim == 3:
        own = scipy.ndimage.maximum_filter1d(own, 2 * _NEARBY + 1)
        # A slice on a flat surface has no calm voxels to tell the noise by.
        window = min(_NOISE_SLICES, len(noise))
        noise = _OVER_CALM * scipy.ndimage.percentile_filter(noise, _CALM_SLICES, window)
    return np.maximum(np.maximum(own, noise), _FAINTEST_PART * Levels(*table.sum(0)).typical)
