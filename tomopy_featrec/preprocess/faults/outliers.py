"""The outlier test after a solve, which has predicted every ray, also those that were left out."""

import numpy as np
import scipy

from ...angles import in_order
from ..chance import FEWEST_VIEWS
from ..sinogram.faults import Faults
from ..sinogram.medians import median
from ..sinogram.noise import robust_std
from ..sinogram.sinogram import Sinogram
from .bad_views import unpredicted_views
from .peaks import dilated
from .zingers.in_residual import false_zingers, unpredicted_zingers

_FACET_REACH = 4  # pixels that a flat facet's edge may move from one view to the next
_SLOPE_SHARE = 0.1  # of the steepest step nearby: pixels cannot render a sharp edge exactly
# A change of the faults is worth another solve if its worst ray, or the mean of all rays, gains
# this many variances of a ray's error.
_WORST_RAY, _MEAN_RAY = 36.0, 0.15
_CLEARED_RAY = 30.0  # what a sound ray gains by being taken back, however well it was predicted


def revised_faults(sinogram: Sinogram, residual: np.ndarray, slack: float) -> Faults | None:
    """Return better faults, given the residual of a solve with the present ones.

    ``slack`` multiplies the error that a sound ray may have.
    None says that nothing has changed by enough to solve again.
    """
    old, order = sinogram.faults, in_order(sinogram.theta, sinogram.raw.measured.any(axis=1))
    if old is None or order.size < FEWEST_VIEWS:
        return None
    given, usable, theta = sinogram.raw.measured[order], sinogram.usable[order], sinogram.theta
    views, predicted = sinogram.with_faulty_rays()[order], (sinogram.values + residual)[order]
    errors = np.where(given, views - predicted, 0)
    errors -= given * median(errors, axis=1)[:, None]
    error_std = slack * _std_of_sound_rays(errors, predicted, usable, sinogram.roughness)

    was_bad = old.left_out[order].all(axis=1)
    is_bad = unpredicted_views(views, predicted, errors, usable, was_bad)[:, None]
    zingers = old.left_out[order] & ~was_bad[:, None]
    is_false = false_zingers(zingers, views, predicted, errors, error_std)
    zingers &= ~is_false
    undecided = np.where(zingers | is_bad | dilated(is_false, 1), 0, errors)
    left_out = np.array(old.left_out)
    left_out[order] = zingers | unpredicted_zingers(undecided, error_std, theta[order]) | is_bad

    changed = (left_out != old.left_out)[order]
    gain = changed * np.maximum((errors / error_std) ** 2, _CLEARED_RAY * ~usable)
    if gain.max() < _WORST_RAY and gain.mean() < _MEAN_RAY:
        return None
    return old._replace(left_out=left_out)


def _std_of_sound_rays(
    errors: np.ndarray, predicted: np.ndarray, usable: np.ndarray, noise: float
) -> np.ndarray:
    """Return the error that a sound ray is expected to have, at each place."""
    size = abs(predicted)
    on_sample = usable & (size >= 0.1 * size.max())
    usual = max(robust_std(errors[on_sample]) if on_sample.any() else 0, noise, 1e-4)
    # Where view after view is predicted badly, the model lacks something.
    by_view = np.sqrt(((errors * usable) ** 2).mean(axis=1))
    usual = np.maximum(usual, scipy.ndimage.median_filter(by_view, 5, mode="mirror"))[:, None]
    steps = abs(np.diff(predicted, prepend=predicted[:, :1]))
    # A facet is steep in the next views too. A zinger that the solve has absorbed is not.
    beside = np.pad(dilated(steps, _FACET_REACH), ((1, 1), (0, 0)), "reflect")
    facets = np.minimum(dilated(steps, 2), np.maximum(beside[:-2], beside[2:]))
    return np.hypot(usual, _SLOPE_SHARE * facets)
