"""The faults that a solve reveals: it has predicted every ray, also those that were left out."""

import numpy as np
import scipy

from ..sinogram.faults import Faults
from ..sinogram.noise import deviation
from ..sinogram.slices import Sinogram
from .odd_views import stand_out
from .screening import FEWEST_VIEWS, in_order
from .spots import lone_peaks, widened
from .stripes import can_be_told, lone_stripes

_OVER_SCATTER, _OVER_NEARBY = 4.5, 1.8
_FLANK = 2.5  # times the scatter, down to which the rays beside a spot belong to it
_SLOPE_SHARE = 0.05  # of the steepest step nearby: pixels cannot render a sharp edge exactly
_PREDICTED = 0.6  # a suspect is cleared if the solve leaves less than this share of what it had
# In variances of a ray's error, from which a finding is worth another solve: its worst ray, and the
# mean of all. A stripe counts as one ray, with the sum over its views.
_WORST_RAY, _MEAN_RAY = 36.0, 0.15
_CLEARED_RAY = 30.0  # a sound ray that was left out does little harm, unless there are many


def revised(sinogram: Sinogram, predicted: np.ndarray) -> Faults | None:
    """Return better faults, given the views of a solve with the present ones, or None."""
    old, order = sinogram.faults, in_order(sinogram.theta, sinogram.given_rays.any(axis=1))
    if old is None or order.size < FEWEST_VIEWS:
        return None
    given, trusted = sinogram.given_rays[order], sinogram.measured[order]
    views, predicted = sinogram.given_views[order], predicted[order]
    errors = np.where(given, views - predicted, 0)
    errors -= given * np.median(errors, axis=1, keepdims=True)
    scatter = _scatter(errors, predicted, trusted, sinogram.roughness)

    was_lost = old.left_out[order].all(axis=1)
    is_lost = stand_out(np.where(trusted | was_lost[:, None], errors, 0), predicted)
    is_lost &= ~was_lost | (errors.std(axis=1) > (1 - _PREDICTED) * _surprise(views, was_lost))
    spots = old.left_out[order] & ~was_lost[:, None]
    spots &= abs(errors) > _PREDICTED * abs(views - sinogram.values[order])
    remaining = np.where(spots | is_lost[:, None], 0, errors)
    for signed in (remaining, -remaining):
        peaks = lone_peaks(signed, sinogram.theta[order], _OVER_SCATTER * scatter, _OVER_NEARBY)
        spots |= widened(peaks, 2) & (signed > _FLANK * scatter)
    left_out = np.array(old.left_out)
    left_out[order] = spots | is_lost[:, None]

    changed = (left_out != old.left_out)[order]
    gained = changed * np.where(trusted, (errors / scatter) ** 2, _CLEARED_RAY)
    stripes = np.zeros(sinogram.columns)
    if can_be_told(order.size, sinogram.columns, sinogram.coverage):
        stripes = lone_stripes(errors, given & ~left_out[order], sinogram.center)
    worst = max(gained.max(), ((stripes / scatter) ** 2).sum(axis=0).max())
    if worst < _WORST_RAY and gained.mean() < _MEAN_RAY:
        return None
    return old._replace(left_out=left_out, stripes=old.stripes + stripes * sinogram.scale)


def _scatter(
    errors: np.ndarray, predicted: np.ndarray, trusted: np.ndarray, noise: float
) -> np.ndarray:
    """Return the error that a sound ray has, at each place."""
    size = abs(predicted)
    on_sample = trusted & (size >= 0.1 * size.max())
    usual = max(deviation(errors[on_sample]) if on_sample.any() else 0, noise, 1e-4)
    # Where view after view is predicted badly, the model lacks something.
    by_view = np.sqrt(((errors * trusted) ** 2).mean(axis=1))
    usual = np.maximum(usual, scipy.ndimage.median_filter(by_view, 5, mode="mirror"))[:, None]
    steps = abs(np.diff(predicted, prepend=predicted[:, :1]))
    return np.hypot(usual, _SLOPE_SHARE * widened(steps, 2))


def _surprise(views: np.ndarray, is_lost: np.ndarray) -> np.ndarray:
    """Return how far each view is from the nearest one that was used."""
    used = np.flatnonzero(~is_lost)
    nearest = used[np.minimum(np.searchsorted(used, np.arange(len(views))), used.size - 1)]
    return np.nan_to_num(views - views[nearest], posinf=0, neginf=0).std(axis=1)
