"""Peaks that the neighbouring views lack. Views come in the order of their angles."""

import numpy as np
import scipy

_FARTHEST = 0.6  # of the detector's width: the farthest that a detail is taken to be from the axis


def isolated_peaks(
    height: np.ndarray, theta: np.ndarray, least: float | np.ndarray, factor: float
) -> np.ndarray:
    """Mark what exceeds ``least``, and is ``factor`` times as high as in the view before or after.

    Those views are searched as far along the detector as a detail of the sample can have moved.
    """
    found, (views, columns) = height > least, height.shape
    # The first and the last view have both their neighbours on one side.
    before, after = np.r_[2, : views - 1], np.r_[1:views, views - 3]
    gap = np.arccos(np.minimum(np.cos(theta - theta[before]), np.cos(theta - theta[after])))
    reach = np.ceil(2 + _FARTHEST * columns * np.minimum(gap, 1)).astype(int)
    for distance in np.unique(reach[found.any(axis=1)]):
        some = np.flatnonzero((reach == distance) & found.any(axis=1))
        nearby = (dilated(height[other[some]], distance) for other in (before, after))
        found[some] &= height[some] > factor * np.minimum(*nearby)
    return found


def dilated(values: np.ndarray, distance: int) -> np.ndarray:
    """Return the largest value within a distance along the detector."""
    return scipy.ndimage.maximum_filter1d(values, 2 * distance + 1)
