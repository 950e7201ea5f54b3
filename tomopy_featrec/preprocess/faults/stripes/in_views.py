"""Stripes that stand out of a sinogram. Views come in the order of their angles.

A tube about the axis is the same in all views too, but it shows on both sides of the axis.
"""

import numpy as np
import scipy

from ....machine.chunks import at_most
from ...chance import FEWEST_VIEWS, NOISE_VIEWS, OUTSTANDING
from ...sinogram.medians import median, running_median
from ...sinogram.noise import difference_noise, robust_std
from ..peaks import dilated

WIDEST = 4  # pixels
# A stripe shows with this share of its height in this share of the views. Grains on a circle about
# the axis fill a column too, but by turns.
_STEADY_HEIGHT, _STEADY_VIEWS = 0.3, 0.7
_VIEWS_PER_SAMPLE = 2.6  # neighbouring views share the sample, so this many count as one
_OVER_SLOPE = 0.8  # times the third steepest step nearby, as two are the stripe's own
_FAINTEST = 5e-4  # of the sinogram's range; fainter stripes do no harm
_MOST_VIEWS = 192  # enough for a column's median
MIRROR_SLACK = 1  # pixels by which the axis may be off
_OVER_MIRROR = 2.0  # a stripe over what its mirror image about the axis shows
_EXACT_MIRROR = 0.05  # two stripes hardly mirror each other to within this share by chance
_SYMMETRIC = 0.75  # a peak's drop towards the axis over that away from it; a thin tube has 0.6
_TUBE_INSIDE = 0.2  # of its peak, by which a thin tube's shadow is higher inside than outside
_ALTERNATING = 0.5  # of the stronger bends, which the next one reverses; 0.9 for white stripes
_SPREAD_BY_CHANCE = 10  # over the root of the columns: the logarithm of a ratio of variances


def stripes_are_detectable(theta: np.ndarray, columns: int) -> bool:
    return theta.size >= FEWEST_VIEWS and columns > 6 * WIDEST


def find_stripes(views: np.ndarray, theta: np.ndarray, center: float) -> tuple[np.ndarray, float]:
    """Return the offset of each column that stands out, and the standard deviation of the rest."""
    steps = np.diff(at_most(views, _MOST_VIEWS), axis=1)
    usual, span = median(steps, axis=0), np.median(np.ptp(views, axis=1))
    peaks = _narrow_peaks(usual)
    scatter = scipy.ndimage.median_filter(robust_std(np.diff(steps, axis=0), axis=0) / 2, 5)
    noise = difference_noise(at_most(views, NOISE_VIEWS), 2)
    scatter = np.maximum(np.append(scatter, scatter[-1]), noise)
    least = OUTSTANDING * scatter / np.sqrt(len(steps) / _VIEWS_PER_SAMPLE)
    least = np.maximum(least, _FAINTEST * span)
    # Beside a steep slope that stays in place, as a centred rod's rim does, a bend looks narrow.
    slope = scipy.ndimage.rank_filter(abs(usual), -3, 2 * WIDEST - 1)
    for end in (slope[: 2 * WIDEST], slope[-2 * WIDEST :]):
        end[:] = end.max()  # the air between a rim and the detector's end is narrow too
    least = np.maximum(least, _OVER_SLOPE * np.append(slope, slope[-1]))
    faint = _std_of_faint_stripes(steps, center)
    strong = np.where(abs(peaks) > np.maximum(least, OUTSTANDING * faint), peaks, 0)
    if strong.any():
        by_view = _narrow_peaks(np.diff(at_most(views, NOISE_VIEWS)))
        shown = np.sign(peaks) * by_view > _STEADY_HEIGHT * abs(peaks)
        strong *= (shown.mean(axis=0) > _STEADY_VIEWS) & ~_may_be_tube(peaks, usual, center)
        places, angles = np.arange(strong.size) + 0.5 - center, at_most(theta, NOISE_VIEWS)
        for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(dilated(strong != 0, 1))[0]):
            strong[run] *= not _circles_the_axis(by_view[:, run], places[run], angles)
    spread = _std_of_faint_stripes(steps - np.diff(strong), center) if strong.any() else faint
    return strong, spread if spread > _FAINTEST * span else 0.0


def _circles_the_axis(peaks: np.ndarray, columns: np.ndarray, theta: np.ndarray) -> bool:
    """Tell a wire from a stripe: its place follows a sinusoid, however slightly it moves.

    It hardly does so beside the axis, or over a short arc.
    """
    weights = np.maximum(peaks * np.sign(peaks.sum()), 0) ** 2
    places = (weights @ columns + 1e-30 * columns.mean()) / (weights.sum(axis=1) + 1e-30)
    circle = np.stack([np.cos(theta), np.sin(theta)], axis=1)
    on_circle = circle @ np.linalg.lstsq(circle, places, None)[0]
    return bool(np.linalg.norm(places - on_circle) < np.linalg.norm(places - places.mean()))


def _may_be_tube(peaks: np.ndarray, steps: np.ndarray, center: float) -> np.ndarray:
    """Mark the peaks that show on the other side of the axis too, or might if that were seen.

    Two stripes can mirror each other by chance. Unlike a tube's wall, they fall off on both sides.
    """
    column = np.arange(peaks.size)
    inwards = np.sign(center - 0.5 - column).astype(int)

    def drops(profile: np.ndarray, distance: int) -> list[np.ndarray]:
        beside = (profile.take(column + k * inwards, mode="clip") for k in (distance, -distance))
        return [(profile - level) * np.sign(peaks) for level in beside]

    inner, outer = drops(_without_slopes(steps), 2)
    is_spike = (abs(peaks) >= dilated(abs(peaks), 1)) & (inner > _SYMMETRIC * outer)
    is_spike &= abs(peaks - _mirrored(peaks, center)) >= _EXACT_MIRROR * abs(peaks)
    # Near an end of the detector, the air beside a centred rod falls off on both sides too.
    is_spike &= np.minimum(column, column[::-1]) >= WIDEST
    above, below = (_mirrored(dilated(sign * peaks, MIRROR_SLACK), center) for sign in (1, -1))
    is_mirrored = abs(peaks) <= _OVER_MIRROR * np.where(peaks > 0, above, below)
    inner, outer = drops(np.cumsum(np.append(0, steps)), WIDEST)
    is_unseen = abs(2 * center - 0.5 - column - peaks.size / 2) > peaks.size / 2
    return is_mirrored & ~is_spike | is_unseen & (outer - inner > _TUBE_INSIDE * abs(peaks))


def _std_of_faint_stripes(steps: np.ndarray, center: float) -> float:
    """Return the size of independent stripes, from what the two halves of the scan agree on."""
    first, second = (np.diff(median(half, axis=0)) for half in np.array_split(steps, 2))
    column = np.arange(first.size)
    mirror = np.rint(2 * center - 3 - column).astype(int)
    paired = (mirror > column + 2) & (mirror < first.size)
    gain = 6  # of a second difference, on the variance
    if paired.sum() > first.size / 4:  # tubes cancel in the difference to the mirror image
        first, second = (half[paired] - half[mirror[paired]] for half in (first, second))
        gain = 12
    shared, differing = robust_std(first + second) ** 2, robust_std(first - second) ** 2
    is_real = shared > differing * np.exp(_SPREAD_BY_CHANCE / np.sqrt(first.size))
    products = (first + second)[1:] * (first + second)[:-1]
    is_real &= np.mean(products[abs(products) >= np.median(abs(products))] < 0) > _ALTERNATING
    return float(np.sqrt((shared - differing) / 4 / gain)) if is_real else 0.0


def _narrow_peaks(steps: np.ndarray) -> np.ndarray:
    """Return the narrow peaks of profiles with these steps, on a slope as on level ground."""
    profile = _without_slopes(steps)
    return profile - running_median(profile, WIDEST, "reflect")


def _without_slopes(steps: np.ndarray) -> np.ndarray:
    level = steps - running_median(steps, WIDEST, "symmetric")
    return np.insert(np.cumsum(level, axis=-1), 0, 0, axis=-1)


def _mirrored(values: np.ndarray, center: float) -> np.ndarray:
    column = np.arange(values.size)
    return np.interp(2 * center - 1 - column, column, values, 0, 0)
