"""Stripes in what a solve leaves unexplained: found after it, and allowed for during it."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...sinogram.centring import real_columns
from ...sinogram.noise import robust_std
from ...sinogram.sinogram import Sinogram
from .in_views import SIGNIFICANT, WIDEST, lacks_mirror_image

_LARGEST = 2.5  # standard deviations; more than that is the sample's, such as a centred rod's rim
_CORRECTION_ERROR = 0.4  # of a stripe's correction, as the standard deviation of what is left
_BROAD = 12.0  # pixels; a broader offset is more likely the sample's


def unpredicted_stripes(errors: np.ndarray, usable: np.ndarray, center: float) -> np.ndarray:
    """Return the mean error of each column where it stands out, and no tube explains it."""
    count = np.maximum(usable.sum(axis=0), 1)
    mean = (errors * usable).sum(axis=0) / count
    standard_error = np.sqrt((((errors - mean) * usable) ** 2).sum(axis=0)) / count
    mean -= scipy.ndimage.median_filter(mean, 2 * WIDEST + 1, mode="mirror")
    least = SIGNIFICANT * np.maximum(standard_error, robust_std(mean))
    return np.where((abs(mean) > least) & lacks_mirror_image(mean, center), mean, 0)


class StripeAllowance:
    """Takes from a residual the share of each column's mean that is likely a stripe.

    ``mean_errors`` holds, for each slice, the error that a column's mean has without any stripe.
    """

    def __init__(self, sinograms: Sequence[Sinogram], mean_errors: Sequence[float], bins: int):
        sizes = np.stack([_expected_size(sinogram, bins) for sinogram in sinograms], axis=1)
        self._share = (sizes**2 / (sizes**2 + np.square(mean_errors))).astype(np.float32)
        self._largest = (_LARGEST * sizes).astype(np.float32)

    def subtract(self, residual: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> None:
        """Change ``(views, bins, slices)`` in place. ``totals`` sums the weights of each column."""
        if self._share.any():
            mean = np.einsum("vbs,vbs->bs", residual, weights) / totals
            mean -= scipy.ndimage.gaussian_filter1d(mean, _BROAD, axis=0)
            residual -= np.clip(self._share * mean, -self._largest, self._largest)


def _expected_size(sinogram: Sinogram, bins: int) -> np.ndarray:
    """Return the standard deviation of the stripe in each column of the centred detector."""
    known = sinogram.faults.stripes if sinogram.faults else np.zeros(sinogram.columns)
    place = real_columns(sinogram, bins)
    corrected = np.interp(place, np.arange(known.size), abs(known) / sinogram.scale, 0, 0)
    return np.hypot(sinogram.stripe_spread, _CORRECTION_ERROR * corrected)
