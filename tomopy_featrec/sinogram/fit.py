"""How well a solve predicts the views."""

from typing import NamedTuple

import numpy as np
import scipy

_SMOOTHING = 2.0  # pixels; finer errors are mostly those of the pixel grid
_MODEL_ERROR = 0.02  # of the views' slopes, which even exact data are left with


class Fit(NamedTuple):
    """Each view's misfit, and the shift in pixels that would lower it. NaN marks a view not used."""

    misfits: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(cls, views: np.ndarray, predicted: np.ndarray, known: np.ndarray, noise: float) -> "Fit":
        """Compare slopes, as a level says nothing. ``noise`` is that of ``slopes(views)``."""
        steady = scipy.ndimage.minimum_filter1d(known, 5, axis=1, mode="constant")
        error, model = (slopes(one) * steady for one in (views - predicted, predicted))
        bend, rays = np.gradient(slopes(predicted), axis=1) * steady, steady.sum(axis=1)
        allowed = noise**2 + _MODEL_ERROR**2 * ((error + model) ** 2).sum() / max(1, rays.sum())
        rays = np.where(rays > 0, rays, np.nan)
        misfits = np.sqrt((error**2).sum(axis=1) / rays / (allowed + 1e-30))
        shifts = -(error * bend).sum(axis=1) / ((bend**2).sum(axis=1) + 1e-30 * rays)
        return cls(misfits, shifts)

    @property
    def misfit(self) -> float:
        """About 1 if noise and pixels explain all that is left."""
        used = self.misfits[np.isfinite(self.misfits)]
        return float(np.sqrt((used**2).sum() / max(1, used.size)))


def slopes(views: np.ndarray) -> np.ndarray:
    return scipy.ndimage.gaussian_filter1d(views, _SMOOTHING, order=1, mode="nearest", truncate=3)


def slope_gain(frequency: np.ndarray) -> np.ndarray:
    """Return the response of ``slopes``."""
    return frequency * np.exp(-((_SMOOTHING * frequency) ** 2) / 2)


WHITE_GAIN = float(np.sqrt(np.mean(slope_gain(np.linspace(0, np.pi, 256)) ** 2)))
