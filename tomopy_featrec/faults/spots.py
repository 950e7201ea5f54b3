"""Spots that the neighbouring views know nothing of. Views come in the order of their angles.

A grain, a wire or a wall has steep flanks too, but in the next view it has only moved a little.
"""

import numpy as np
import scipy

from ..sinogram.noise import deviation

_WIDEST, _BLURRED = 12, 3  # pixels between a spot's steepest steps, and what its flanks may add
_OVER_USUAL, _OVER_NEIGHBOURS = 4.5, 2.3  # for a step: times the usual one, and the steepest nearby
_LEAST_SHARE = 0.02  # of the sinogram's range; exact data have no noise to go by
_WAY_BACK, _FLANK = 0.3, 0.2  # of a spot's steepest step: its other side, and the rest of a side
_SWING = 0.6  # of the detector's width: the farthest that a thing is taken to be from the axis


def spots_in(values: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Mark what lies between a step that stands alone and the step back."""
    steps, found = np.diff(values).astype(np.float32), np.zeros(values.shape, bool)
    usual = deviation(steps[:: -(-len(steps) // 64)])
    least = max(_OVER_USUAL * usual, _LEAST_SHARE * np.median(np.ptp(values, axis=1)))
    for view, at in np.argwhere(lone_peaks(abs(steps), theta, least, _OVER_NEIGHBOURS)):
        found[
            view, _spot_at(steps[view] / steps[view, at], at, 2 * usual / abs(steps[view, at]))
        ] = True
    return found


def lone_peaks(
    height: np.ndarray, theta: np.ndarray, least: float | np.ndarray, factor: float
) -> np.ndarray:
    """Mark the places above ``least`` that one of the views beside them lacks by a ``factor``."""
    found, (views, columns) = height > least, height.shape
    # The first and the last view have both their neighbours on one side.
    before, after = np.r_[2, : views - 1], np.r_[1:views, views - 3]
    gap = np.arccos(np.minimum(np.cos(theta - theta[before]), np.cos(theta - theta[after])))
    reach = np.ceil(2 + _SWING * columns * np.minimum(gap, 1)).astype(int)
    for distance in np.unique(reach[found.any(axis=1)]):
        some = np.flatnonzero((reach == distance) & found.any(axis=1))
        nearby = (widened(height[other[some]], distance) for other in (before, after))
        found[some] &= height[some] > factor * np.minimum(*nearby)
    return found


def widened(values: np.ndarray, distance: int) -> np.ndarray:
    """Return the largest value within a distance along the detector."""
    return scipy.ndimage.maximum_filter1d(values, 2 * distance + 1)


def _spot_at(steps: np.ndarray, at: int, usual: float) -> slice:
    """Return the columns of the spot whose one side is the step of 1 at this place."""
    first = max(0, at - _WIDEST)
    back = first + int(steps[first : at + _WIDEST + 1].argmin())
    if steps[back] > -_WAY_BACK:
        # The step back may lie beyond the detector. If not, this is a matter for the whole view.
        back = -1 if at < _WIDEST // 2 else steps.size if at >= steps.size - _WIDEST // 2 else at
    (left, right), flank = sorted((at, back)), max(_FLANK, usual)
    sign = 1 if left == at else -1
    while back != at and left > 0 and sign * steps[left - 1] > flank:
        left -= 1
    while back != at and right < steps.size - 1 and -sign * steps[right + 1] > flank:
        right += 1
    return slice(left + 1, right + 1) if right - left <= _WIDEST + _BLURRED else slice(0)
