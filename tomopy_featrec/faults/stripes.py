"""Columns that are off by the same amount in all views. Views come in the order of their angles.

A ring about the axis is the same in all views too, but it shows on both sides of the axis.
"""

import numpy as np
import scipy

from ..sinogram.noise import deviation
from .spots import widened

_WIDEST = 4  # pixels
_PARTS, _LEAST_VIEWS = 3, 12  # a thing near the axis lingers in a column, but not for every part
_LEAST_COVERAGE = np.deg2rad(85)  # over less, things far from the axis linger too
_SPOILT = 2.6  # views that count as one, in a median of views that share the sample
_OVER_SLOPE = 0.8  # times the third steepest step nearby, as two are the stripe's own
_STEADY = 0.3  # of a stripe, which each part must show
_FAINTEST = 5e-4  # of the sinogram's range; fainter stripes do no harm
_MOST_VIEWS = 192
_CHANCE, _LEAST_SHARE = 4.0, 0.012  # standard errors; of the sinogram's range
_MIRROR_SLACK, _OVER_MIRROR = 1, 2.0  # pixels that the axis may be off; times the mirror image
_EXACT = 0.05  # two stripes hardly mirror each other so well by chance
_EVEN = 0.75  # the inner drop over the outer one; the thinnest tube has about 0.6
_RAGGED = 0.5  # of the stronger bends, which the next one reverses; 0.9 for white stripes
_SPREAD_BY_CHANCE = 10  # over the root of the columns: the logarithm of a ratio of variances


def can_be_told(views: int, columns: int, coverage: float) -> bool:
    return views >= _LEAST_VIEWS and columns > 6 * _WIDEST and coverage >= _LEAST_COVERAGE


def stripes_in(values: np.ndarray, center: float, noise: float) -> tuple[np.ndarray, float]:
    """Return the offset of each column that stands out, and the deviation of all the others."""
    steps = np.diff(values[:: -(-len(values) // _MOST_VIEWS)], axis=1)
    usual = np.median(steps, axis=0)
    whole = _narrow_part(usual)
    scatter = scipy.ndimage.median_filter(deviation(np.diff(steps, axis=0), axis=0) / 2, 5)
    chance = np.maximum(np.append(scatter, scatter[-1]), noise) / np.sqrt(len(steps) / _SPOILT)
    least = np.maximum(_CHANCE * chance, _LEAST_SHARE * np.median(np.ptp(values, axis=1)))
    # Beside a steep slope that stays in place, as a centred rod's rim does, a bend looks narrow.
    slope = scipy.ndimage.rank_filter(abs(usual), -3, 2 * _WIDEST - 1)
    for end in (slope[: 2 * _WIDEST], slope[-2 * _WIDEST :]):
        end[:] = end.max()  # the air between a rim and the detector's end is narrow too
    least = np.maximum(least, _OVER_SLOPE * np.append(slope, slope[-1]))
    strong = np.where(abs(whole) > least, whole, 0)
    if strong.any():
        parts = [_narrow_part(np.median(some, axis=0)) for some in np.array_split(steps, _PARTS)]
        is_steady = np.min(np.sign(whole) * parts, axis=0) > _STEADY * abs(whole)
        is_exact = abs(whole - _mirrored(whole, center)) < _EXACT * abs(whole)
        is_ring = is_exact | _is_filled(whole, usual, center)
        strong *= is_steady & (_lacks_twin(whole, center) | ~is_ring)
    spread = _spread(steps - np.diff(strong), center)
    return strong, spread if spread > _FAINTEST * np.median(np.ptp(values, axis=1)) else 0.0


def _spread(steps: np.ndarray, center: float) -> float:
    """Return the deviation of white stripes, from what the two halves of the scan agree on."""
    first, second = (np.diff(np.median(half, axis=0)) for half in np.array_split(steps, 2))
    column = np.arange(first.size)
    twin = np.rint(2 * center - 3 - column).astype(int)
    paired = (twin > column + 2) & (twin < first.size)
    gain = 6  # of a second difference, on the variance
    if paired.sum() > first.size / 4:  # a ring cannot fake what differs from its mirror image
        first, second = (one[paired] - one[twin[paired]] for one in (first, second))
        gain = 12
    shared, differing = deviation(first + second) ** 2, deviation(first - second) ** 2
    is_real = shared > differing * np.exp(_SPREAD_BY_CHANCE / np.sqrt(first.size))
    products = (first + second)[1:] * (first + second)[:-1]
    is_real &= np.mean(products[abs(products) >= np.median(abs(products))] < 0) > _RAGGED
    return float(np.sqrt((shared - differing) / 4 / gain)) if is_real else 0.0


def lone_stripes(errors: np.ndarray, trusted: np.ndarray, center: float) -> np.ndarray:
    """Return the mean error of each column where it stands out, and no ring explains it."""
    count = np.maximum(trusted.sum(axis=0), 1)
    mean = (errors * trusted).sum(axis=0) / count
    chance = np.sqrt((((errors - mean) * trusted) ** 2).sum(axis=0)) / count
    mean -= scipy.ndimage.median_filter(mean, 2 * _WIDEST + 1, mode="mirror")
    least = _CHANCE * np.maximum(chance, deviation(mean))
    return np.where((abs(mean) > least) & _lacks_twin(mean, center), mean, 0)


def _narrow_part(steps: np.ndarray) -> np.ndarray:
    """Return what is narrow in a profile with these steps, on a slope as well as on a plain."""
    profile = _levelled(steps)
    return profile - scipy.ndimage.median_filter(profile, 2 * _WIDEST + 1, mode="mirror")


def _levelled(steps: np.ndarray) -> np.ndarray:
    return np.cumsum(np.append(0, steps - scipy.ndimage.median_filter(steps, 2 * _WIDEST + 1)))


def _is_filled(peaks: np.ndarray, steps: np.ndarray, center: float) -> np.ndarray:
    """Mark the peaks that fall off less towards the axis than away from it, as a ring's do."""
    profile, column = _levelled(steps), np.arange(peaks.size)
    inwards = np.sign(center - 0.5 - column).astype(int)
    outer, inner = (
        (profile - profile.take(column + k * inwards, mode="clip")) * np.sign(peaks)
        for k in (-2, 2)
    )
    is_top = abs(peaks) >= widened(abs(peaks), 1)
    is_even = is_top & (inner > _EVEN * outer) & (abs(center - 0.5 - column) > 2)
    return ~is_even


def _mirrored(values: np.ndarray, center: float) -> np.ndarray:
    column = np.arange(values.size)
    return np.interp(2 * center - 1 - column, column, values, 0, 0)


def _lacks_twin(offsets: np.ndarray, center: float) -> np.ndarray:
    above, below = (_mirrored(widened(s * offsets, _MIRROR_SLACK), center) for s in (1, -1))
    return abs(offsets) > _OVER_MIRROR * np.where(offsets > 0, above, below)
