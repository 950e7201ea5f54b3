"""One offset for each column, which a solve fits along with the image."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...chance import SIGNIFICANT
from ...sinogram.centring import real_columns
from ...sinogram.medians import running_median
from ...sinogram.noise import robust_std
from ...sinogram.sinogram import Sinogram
from .in_views import MIRROR_SLACK, WIDEST, stripes_are_detectable

_LARGEST = 2.5  # standard deviations; more than that is the sample's, such as a centred rod's rim
_CORRECTION_ERROR = 0.4  # of a stripe's correction, as the standard deviation of what is left
_BROAD = 12.0  # pixels; a broader offset is more likely the sample's
_STANDS_OUT = 1.5  # standard deviations of a column's mean, beyond which an offset is fitted


class ColumnOffsets:
    """Finds in a residual the part of each column's mean that is likely a stripe.

    Stripes that the screening expects get a share of that mean. Any other column gets what stands
    out of its neighbours and of its mirror image about the axis, where a tube would show too.

    ``mean_errors`` holds, for each slice, the error that a column's mean has without any stripe.

    ``steps`` has the slices' sinograms in each time step. All steps share the offsets, to which
    each adds the mean of its latest residual.
    """

    def __init__(
        self, steps: Sequence[Sequence[Sinogram]], mean_errors: Sequence[float], bins: int
    ) -> None:
        sizes = np.stack([_expected_size(sinogram, bins) for sinogram in steps[0]], axis=1)
        self._share = (sizes**2 / (sizes**2 + np.square(mean_errors))).astype(np.float32)
        self._largest = (_LARGEST * sizes).astype(np.float32)
        by_slice = zip(*steps, strict=True)
        self._is_free = np.stack([_may_be_stripe(own, bins) for own in by_slice], axis=1)
        self._least = np.array(mean_errors, np.float32)
        self._outstanding = np.zeros(sizes.shape, np.float32)
        views = np.array([sinograms[0].theta.size for sinograms in steps], np.float32)
        self._view_shares = views / views.sum()
        self._means = np.zeros((len(steps), *sizes.shape), np.float32)

    def certain(self, lane: int) -> np.ndarray:
        """Return one slice's offsets in the last residual that no chance explains."""
        offsets = self._outstanding[:, lane]
        return offsets * (abs(offsets) > SIGNIFICANT * self._least[lane])

    @property
    def are_possible(self) -> bool:
        return bool(self._share.any() or self._is_free.any())

    def fitted(self, column_means: np.ndarray, step: int) -> np.ndarray:
        """Return the offsets ``(bins, slices)``, given the means of one time step's residual."""
        self._means[step] = column_means * self._view_shares[step]
        mean, expected = self._means.sum(axis=0), np.float32(0)
        if self._share.any():
            narrow = mean - scipy.ndimage.gaussian_filter1d(mean, _BROAD, axis=0)
            expected = np.clip(self._share * narrow, -self._largest, self._largest)
        self._outstanding = self._standing_out(mean - expected)
        return expected + self._outstanding

    def _standing_out(self, mean: np.ndarray) -> np.ndarray:
        peaks = mean - running_median(mean.T, WIDEST, "reflect").T
        above, below = (
            scipy.ndimage.maximum_filter1d(sign * peaks[::-1], 2 * MIRROR_SLACK + 1, axis=0)
            for sign in (1, -1)
        )
        # Until the image has converged, all columns are off, and that is no stripe.
        usual = np.maximum(_STANDS_OUT * self._least, SIGNIFICANT * robust_std(peaks, axis=0))
        least = np.maximum(usual, np.where(peaks > 0, above, below))
        return np.sign(peaks) * np.maximum(0, abs(peaks) - least) * self._is_free


def with_fitted_stripes(sinogram: Sinogram, offsets: np.ndarray) -> Sinogram:
    """Return the sinogram less the stripes that a residual had on the centred detector."""
    if sinogram.faults is None or not offsets.any():
        return sinogram
    columns = np.arange(sinogram.columns)
    found = -np.interp(columns, real_columns(sinogram, offsets.size), offsets) * sinogram.scale
    faults = sinogram.faults._replace(stripes=sinogram.faults.stripes + found)
    return Sinogram.normalised(sinogram.raw, faults, sinogram.estimates)


def _expected_size(sinogram: Sinogram, bins: int) -> np.ndarray:
    """Return the standard deviation of the stripe in each column of the centred detector."""
    known = sinogram.faults.stripes if sinogram.faults else np.zeros(sinogram.columns)
    place = real_columns(sinogram, bins)
    corrected = np.interp(place, np.arange(known.size), abs(known) / sinogram.scale, 0, 0)
    return np.hypot(sinogram.stripe_spread, _CORRECTION_ERROR * corrected)


def _may_be_stripe(steps: Sequence[Sinogram], bins: int) -> np.ndarray:
    """Mark the columns whose mirror image is known, if the scan can tell stripes at all."""
    sinogram, angles = steps[0], np.concatenate([step.given_angles for step in steps])
    place = real_columns(sinogram, bins)
    is_known = (place > -1) & (place < sinogram.columns)
    truncates = sinogram.estimates.air.truncated_ends
    is_truncated = (place <= -1) & truncates[0] | (place >= sinogram.columns) & truncates[1]
    can_tell = stripes_are_detectable(angles, sinogram.columns)
    return is_known & ~is_truncated[::-1] & (can_tell and any(step.faults for step in steps))
