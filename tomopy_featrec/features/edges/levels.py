"""What one slice of a feature map shows of its own errors, and of its edges.

Noise, streaks and texture make many weak ridges, whose number thins out as they get stronger. The
threshold lies where they have thinned out beside the length of the ridges above. Lengths count and
not strengths, so a dense grain has no more say than a pore of its size.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Noise is bounded from low quantiles of the steepness, which come from flat regions. For each ndim,
# this maps a quantile to a factor. The length of a Gaussian noise vector exceeds its 10 % quantile
# by that factor once in 10⁹ voxels. In a foam less than a tenth of the voxels is flat, so the 1 %
# quantile is used too, with a margin, and the lower estimate counts.
_NOISE_OVER_QUANTILES = {2: {0.1: 14, 0.01: 70}, 3: {0.1: 9, 0.01: 28}}
# The threshold lies between these shares of the strongest edges, unless the noise is higher. Above
# the second not even a poor map has errors; below the first lies rounding.
FINEST, _PLAIN = 3e-4, 0.18
_SPECKLE = 0.25  # the quantile of a sparse map's nonzero values from which its ridges are counted
_STEP = 1.26  # ridges are counted in steps of this factor, a third of an octave
_THINNED_OUT = 0.012  # the ridges in one step, over all that are stronger
_MARGIN = 1.7  # on the strength at which they have thinned out, for the last few of them
# Edges of one material have one strength. Their peak ends the errors even if those have only
# thinned to a valley. Both are shares of the ridges from that step on.
_VALLEY, _PEAK, _OVER_VALLEY = 0.05, 0.1, 3
_USUAL = 0.75  # the quantile of the usual edge: false ones may be many, and dense grains are few
_MOST_OVER_NOISE = 20  # ridges that are still many so far above the noise are the sample's own
# The ripples that few views leave beside an edge: their share of it, and their reach in pixels.
_ECHO, _ECHO_REACH = 0.13, 7
# A slope that stays steep over several widths of an edge is shading. Its ripples are no edges.
_SHADING_WIDTHS, _SHADED_SHARE, _OVER_SHADING = 3.5, 0.01, 1.6
# A map without flat regions looks like noise. It is a dense structure if its strengths have a
# shorter tail than noise has, or if the corners beside it are far quieter.
_NOISE_TAIL = {2: 2.2, 3: 1.9}  # the 99 % quantile over the median; noise has 2.6 and 2.2
_QUIET_CORNERS, _DROWNED = 0.1, 0.5


class Levels(NamedTuple):
    """The most that a slice's errors could fake, and the usual strength and length of its edges.

    ``noise`` also rises in a slice that lies in a surface, so a volume takes it from quieter ones.
    ``tail`` is how far the specks of a slice that is mostly noise reach beyond that bound.
    """

    errors: float = 0.0
    noise: float = 0.0
    edge: float = 0.0
    length: float = 0.0
    tail: float = 0.0
    strongest: float = 0.0

    @classmethod
    def of(
        cls, steepness: np.ndarray, ridges: Callable[[float], np.ndarray], ndim: int, ringing: float
    ) -> "Levels":
        """``ridges`` returns the strengths of the edge pixels above a given one.

        ``ringing`` is the share of the usual edge that sampling and few views leave beside it.
        """
        squared = steepness**2
        if not squared.any():
            return cls()
        strongest = float((squared * steepness).sum() / squared.sum())  # no speck can set this
        noise, plain = _noise(steepness, ndim), _PLAIN * strongest
        # A sparse map is exactly zero between its specks, so only those can show how faint it gets.
        speckle = 0 if noise else np.quantile(steepness[steepness > 0], _SPECKLE)
        least = max(min(max(noise, speckle), plain), FINEST * strongest)
        strengths = np.sort(ridges(least))
        thinned = _thinned_out(strengths, least)
        errors = min(plain, max(thinned, _OVER_SHADING * _shading(steepness)))
        edges = strengths[strengths > max(errors, noise)]
        edge = float(np.quantile(edges, _USUAL)) if edges.size else 0.0
        tail = _end_of_tail(strengths, noise) if noise > plain else 0.0
        errors = min(plain, max(errors, ringing * edge))
        return cls(errors, noise, edge, edges.size, tail, strongest)


def new_levels(slices: int) -> np.ndarray:
    """Return a table of zeros with a row of ``Levels`` for each slice."""
    return np.zeros((slices, len(Levels._fields)))


def echo_of(steepness: np.ndarray) -> np.ndarray:
    """Return what a strong edge could fake at each place beside it, within its slice.

    By default, a ridge below that counts only if it continues an edge from elsewhere.
    """
    return _ECHO * largest_within(steepness, _ECHO_REACH)


def largest_within(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the largest value up to so many rows and columns away, within each slice."""
    from .loops import largest_nearby  # It loads Numba.

    images = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
    return largest_nearby(images, reach).reshape(values.shape)


def field_of_view(shape: tuple[int, ...]) -> np.ndarray:
    row, column = np.ix_(*((np.arange(n) + 0.5) / n - 0.5 for n in shape))
    return np.asarray(row**2 + column**2 <= 0.25)


def _noise(steepness: np.ndarray, ndim: int) -> float:
    """Return a bound on the noise, from the field of view: fewer rays cross the corners."""
    is_inside, factors = field_of_view(steepness.shape), _NOISE_OVER_QUANTILES[ndim]
    *low, median, top = np.quantile(steepness[is_inside], [*factors, 0.5, 0.99])
    bound = float(min(np.multiply(low, list(factors.values()))))
    if bound > _DROWNED * top:
        corners = steepness[~is_inside]  # if they are zero, a mask has hidden them
        is_beside_air = corners.size and 0 < np.median(corners) < _QUIET_CORNERS * median
        if is_beside_air or top < _NOISE_TAIL[ndim] * median:
            return float(_PLAIN * top)
    return bound


def _thinned_out(strengths: np.ndarray, least: float) -> float:
    """Return where ridges have become rare, or edges begin, given all from ``least`` on, sorted."""
    steps, stronger = _stronger_by_step(strengths, least)
    counts = -np.diff(stronger)
    fewest = np.minimum.accumulate(counts)
    is_rare = counts <= _THINNED_OUT * stronger[1:]
    is_peak = (fewest <= _VALLEY * stronger[:-1]) & (counts >= _PEAK * stronger[:-1])
    is_peak &= counts > _OVER_VALLEY * fewest
    return float(min([*_MARGIN * steps[:-1][is_rare], *steps[:-1][is_peak], steps[-1]]))


def _end_of_tail(strengths: np.ndarray, noise: float) -> float:
    """Return where ridges stop getting rarer beyond the noise's bound, or 0 if they do so at it.

    Leftover zingers give the noise such a tail, while the edges of a faint part make a peak.
    """
    steps, stronger = _stronger_by_step(strengths, noise / _STEP)
    falling = int(np.cumprod(np.diff(stronger, 2) > 0).sum())
    return float(steps[falling + 1]) if falling else 0.0


def _stronger_by_step(strengths: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return steps of strength from ``least`` on, and how many of the sorted ridges exceed each."""
    steps = least * _STEP ** np.arange(math.ceil(math.log(_MOST_OVER_NOISE, _STEP)) + 1)
    return steps, strengths.size - np.searchsorted(strengths, steps)


def _shading(steepness: np.ndarray) -> float:
    """Return the steepness that broad regions keep throughout."""
    change = sum((np.diff(steepness, axis=axis) ** 2).sum() for axis in (0, 1))
    width = np.sqrt((steepness**2).sum() / (2 * change + 1e-300))  # a Gaussian edge's sigma
    reach = round(min(_SHADING_WIDTHS * width, max(steepness.shape)))
    return -float(np.quantile(largest_within(-steepness, reach), _SHADED_SHARE))
