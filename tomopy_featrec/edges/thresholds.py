"""Default thresholds of edge maps: a share of the strong edges' strength, and above the noise."""

from typing import NamedTuple

import numpy as np
import scipy

# The threshold as a share of `Levels.typical`, which makes it about an eighth of a strong peak.
_FAINTEST = 0.18
# The noise is estimated from low quantiles of the steepness, which come from flat regions. For each
# ndim, this maps a quantile to a factor. The length of a Gaussian noise vector exceeds its 10 %
# quantile by that factor once in 10⁹ voxels. In a foam less than a tenth of the voxels is flat, so
# the 1 % quantile is used too, with a margin, and the lower estimate counts.
_NOISE_OVER_QUANTILES = {2: {0.1: 14, 0.01: 70}, 3: {0.1: 9, 0.01: 28}}
_NEARBY = 3  # slices on each side that the blurred gradient of a strong surface reaches

# In a volume, a slice's noise is taken from the quieter slices around it.
_NOISE_SLICES = 31  # the window, which is about twice what two strong surfaces take up
_QUIET_PERCENTILE = 20  # low, because in a layered sample most slices lie on a surface
_NOISE_MARGIN = 1.1  # makes up for taking a low percentile

# The lowest threshold of any slice, as a share of the whole scan's typical strength. It keeps
# specks out of slices that hold only air.
_FAINTEST_PART = 0.02


class Levels(NamedTuple):
    """The sums of a slice's squared and cubed strengths, and an upper bound on its noise."""

    squares: float
    cubes: float
    noise: float

    @classmethod
    def of(cls, steepness: np.ndarray, ndim: int) -> "Levels":
        # Estimate the noise inside the field of view only, because fewer rays cross the corners.
        row, column = np.ix_(*((np.arange(n) + 0.5) / n - 0.5 for n in steepness.shape))
        inside, factors = steepness[row**2 + column**2 <= 0.25], _NOISE_OVER_QUANTILES[ndim]
        noise = float(min(np.quantile(inside, list(factors)) * list(factors.values())))
        squared = steepness**2
        return cls(float(squared.sum()), float((squared * steepness).sum()), noise)

    @property
    def typical(self) -> float:
        """The strength of the strong edges, as a weighted mean that one speck cannot set."""
        return self.cubes / self.squares if self.squares else 0.0


def lowest_default(levels: Levels) -> float:
    """Return a lower bound on the slice's threshold, which holds whatever the other slices are."""
    return _FAINTEST * levels.typical


def slice_threshold(levels: Levels) -> float:
    """Return the threshold of a single slice that is not part of a scan."""
    return max(levels.noise, lowest_default(levels))


def scan_thresholds(table: np.ndarray, ndim: int) -> np.ndarray:
    """Return the threshold of each slice of a scan, from a row of ``Levels`` for each.

    The threshold follows the strength of the edges nearby, so that a faint part of the sample keeps
    its edges. It stays above the noise, and above a floor that all slices share.
    """
    from_edges, noise = np.array([lowest_default(Levels(*row)) for row in table]), table[:, -1]
    if ndim == 3:
        from_edges = scipy.ndimage.maximum_filter1d(from_edges, 2 * _NEARBY + 1)
        # A slice that lies in a surface is steep everywhere, so its own noise estimate is too high.
        window = min(_NOISE_SLICES, len(noise))
        noise = _NOISE_MARGIN * scipy.ndimage.percentile_filter(noise, _QUIET_PERCENTILE, window)
    return np.maximum(np.maximum(from_edges, noise), _FAINTEST_PART * Levels(*table.sum(0)).typical)
