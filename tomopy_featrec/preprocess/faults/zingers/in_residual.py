"""Zingers that a solve reveals or refutes. Views come in the order of their angles.

``errors`` are the views less their prediction, and ``error_std`` is what a sound ray has of them.
"""

import numpy as np
import scipy

from ...sinogram.gaps import fill_excluded
from ..peaks import dilated, isolated_peaks

_PEAK = 4.5  # standard deviations, from which an error is a zinger
_FLANK = 2.5  # standard deviations, down to which the rays beside that peak belong to it
_OVER_NEIGHBOURS = 1.8  # the peak over the largest error nearby in the next view
_PREDICTED_SHARE = 0.2  # of a peak; the other views would predict nothing of a true zinger


def false_zingers(
    zingers: np.ndarray,
    views: np.ndarray,
    predicted: np.ndarray,
    errors: np.ndarray,
    error_std: np.ndarray,
) -> np.ndarray:
    """Mark the supposed zingers that the other views predict, such as a crack seen edge-on."""
    labels, _ = scipy.ndimage.label(zingers, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    seen, expected = ((v - fill_excluded(v, ~zingers))[zingers] for v in (views, predicted))
    shared, whole = (np.bincount(labels[zingers], seen * peak, 1) for peak in (expected, seen))
    is_small = dilated(abs(errors) / error_std, 1) < _FLANK
    # A true zinger beside such a crack shares its run, but goes the other way.
    height, total = np.zeros(shared.size), np.bincount(labels[zingers], expected, 1)
    along = errors * np.sign(total)[labels]
    np.maximum.at(height, labels[zingers], np.maximum(abs(expected), along[zingers]))
    is_opposite = along < -height[labels]
    return (shared > _PREDICTED_SHARE * whole)[labels] & ~is_opposite | zingers & is_small


def unpredicted_zingers(errors: np.ndarray, error_std: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Mark the bright and dark peaks of the errors that the neighbouring views lack."""
    found = np.zeros(errors.shape, bool)
    for signed in (errors, -errors):
        peaks = isolated_peaks(signed, theta, _PEAK * error_std, _OVER_NEIGHBOURS)
        found |= dilated(peaks, 2) & (signed > _FLANK * error_std)
    return found
