"""The faults that a solve reveals: it has predicted every ray, also those that were left out."""

import numpy as np
import scipy

from ..sinogram.faults import Faults
from ..sinogram.gaps import fill_excluded
from ..sinogram.noise import deviation
from ..sinogram.slices import Sinogram
from ..sinogram.views import in_order
from .odd_views import stand_out
from .screening import FEWEST_VIEWS
from .spots import lone_peaks, widened
from .stripes import can_be_told, lone_stripes

_OVER_SCATTER, _OVER_NEARBY = 4.5, 1.8
_FLANK = 2.5  # times the scatter, down to which the rays beside a spot belong to it
_FACET_REACH = 4  # pixels
_SLOPE_SHARE = 0.1  # of the steepest step nearby: pixels cannot render a sharp edge exactly
_FORETOLD = 0.2  # of a suspect peak; of a spot the other views know nothing
_UNFORESEEN = 0.4  # of the distance to its neighbour, by which a lost view is mispredicted
# In variances of a ray's error, from which a finding is worth another solve: its worst ray, and the
# mean of all. A stripe counts as one ray, with the sum over its views.
_WORST_RAY, _MEAN_RAY = 36.0, 0.15
_CLEARED_RAY = 30.0  # a sound ray that was left out counts as this, even if it was predicted well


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
    is_lost &= ~was_lost | (errors.std(axis=1) > _UNFORESEEN * _surprise(views, was_lost))
    spots, vouched = old.left_out[order] & ~was_lost[:, None], np.array(old.vouched)
    cleared = _foreseen(spots, views, predicted) | spots & (
        widened(abs(errors) / scatter, 1) < _FLANK
    )
    vouched[order] |= widened(cleared, 1)
    spots &= ~cleared
    remaining = np.where(spots | is_lost[:, None] | vouched[order], 0, errors)
    for signed in (remaining, -remaining):
        peaks = lone_peaks(signed, sinogram.theta[order], _OVER_SCATTER * scatter, _OVER_NEARBY)
        spots |= widened(peaks, 2) & (signed > _FLANK * scatter)
    left_out = np.array(old.left_out)
    left_out[order] = spots | is_lost[:, None]

    changed = (left_out != old.left_out)[order]
    gained = changed * np.maximum((errors / scatter) ** 2, _CLEARED_RAY * ~trusted)
    stripes = np.zeros(sinogram.columns)
    if can_be_told(order.size, sinogram.columns, sinogram.coverage):
        stripes = lone_stripes(errors, given & ~left_out[order], sinogram.center)
    worst = max(gained.max(), ((stripes / scatter) ** 2).sum(axis=0).max())
    if worst < _WORST_RAY and gained.mean() < _MEAN_RAY:
        return None
    return old._replace(
        left_out=left_out, vouched=vouched, stripes=old.stripes + stripes * sinogram.scale
    )


def _foreseen(spots: np.ndarray, views: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Mark the spots of which the other views foretold a fair share, as of a crack seen edge-on."""
    labels, _ = scipy.ndimage.label(spots, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    seen, foretold = ((one - fill_excluded(one, ~spots))[spots] for one in (views, predicted))
    shared, whole = (np.bincount(labels[spots], seen * one, 1) for one in (foretold, seen))
    return (shared > _FORETOLD * whole)[labels]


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
    # A facet is steep in the next views too. A spot that the solve has absorbed is not.
    beside = np.pad(widened(steps, _FACET_REACH), ((1, 1), (0, 0)), "reflect")
    facets = np.minimum(widened(steps, 2), np.maximum(beside[:-2], beside[2:]))
    return np.hypot(usual, _SLOPE_SHARE * facets)


def _surprise(views: np.ndarray, is_lost: np.ndarray) -> np.ndarray:
    """Return how far each view is from the nearest one that was used."""
    used = np.flatnonzero(~is_lost)
    nearest = used[np.minimum(np.searchsorted(used, np.arange(len(views))), used.size - 1)]
    return np.nan_to_num(views - views[nearest], posinf=0, neginf=0).std(axis=1)
