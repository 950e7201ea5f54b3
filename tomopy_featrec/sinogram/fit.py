"""How well a solve predicts the views."""

from typing import NamedTuple

import numpy as np
import scipy

from .thinning import binned

SOUND_MISFIT = 1.3  # simulated and measured scans without a fault have 0.1 to 1.5
SURE_PULL = 2.2  # standard errors
BROAD_COLUMNS = 40  # at least, in heavily binned views
_SHAKEN, _SHAKEN_MISFIT = 0.16, 0.5  # twice the most that sound scans have of each
_SMOOTHING = 2.0  # pixels; finer errors are mostly those of the pixel grid
_MODEL_ERROR = 0.02  # of the views' slopes, which even exact data are left with
_INDEPENDENT_VIEWS = 40  # at most: what spoils one view spoils its close neighbours alike


class Fit(NamedTuple):
    """For each view its misfit, and the shift that it seems to have; NaN if it was not used."""

    misfits: np.ndarray
    shifts: np.ndarray
    firmness: np.ndarray  # how fast a shift of each view would raise its squared error
    pull: float  # of all views on the axis, to the right, in standard errors
    shaken: float  # the share of the squared errors that shifts from view to view would explain
    broad: float = 0.0  # the misfit of heavily binned views, in which noise hides less

    @classmethod
    def of(
        cls,
        views: np.ndarray,
        model: np.ndarray,
        known: np.ndarray,
        theta: np.ndarray,
        noise: float,
    ) -> "Fit":
        """Compare slopes, as a level says nothing. ``noise`` is that of the views' slopes."""
        steady = scipy.ndimage.minimum_filter1d(known, 5, axis=1, mode="constant")
        given, predicted = _slopes(views), _slopes(model)
        error = (given - predicted) * steady
        bend = scipy.ndimage.correlate1d(predicted, [-0.5, 0, 0.5], mode="nearest") * steady
        rays, firmness = steady.sum(axis=1), (bend**2).sum(axis=1, dtype=float)
        allowed = noise**2 + _MODEL_ERROR**2 * (given**2 * steady).sum() / max(1, rays.sum())
        counts = np.where(rays > 0, rays, np.nan)
        misfits = np.sqrt((error**2).sum(axis=1) / counts / (allowed + 1e-30))
        shifts = -(error * bend).sum(axis=1) / (firmness + 1e-30 * counts)
        used = np.flatnonzero(rays > 0)
        used = used[np.argsort(theta[used])]
        jumps = np.diff(shifts[used]) ** 2 / 2 @ np.minimum(firmness[used[1:]], firmness[used[:-1]])
        shaken = float(jumps / ((error**2).sum() + 1e-30))
        return cls(misfits, shifts, firmness, _pull(shifts[used], theta[used]), shaken)

    @classmethod
    def of_views(
        cls,
        views: np.ndarray,
        model: np.ndarray,
        known: np.ndarray,
        theta: np.ndarray,
        noise: float,
    ) -> "Fit":
        """Return the fit of views that were not filtered, and have this white noise."""
        fit, factor = (
            cls.of(views, model, known, theta, _WHITE_GAIN * noise),
            views.shape[1] // BROAD_COLUMNS,
        )
        if factor < 2:
            return fit
        coarse = binned(views, factor), binned(model, factor), binned(known, factor) > 0.5
        return fit._replace(
            broad=cls.of(*coarse, theta, _WHITE_GAIN * noise / np.sqrt(factor)).misfit
        )

    @property
    def misfit(self) -> float:
        """About 1 or less if noise and pixels explain all that is left."""
        used = self.misfits[np.isfinite(self.misfits)]
        return float(np.sqrt((used**2).sum() / max(1, used.size)))

    @property
    def suspicion(self) -> float:
        return max(max(self.misfit, self.broad) / SOUND_MISFIT, abs(self.pull) / SURE_PULL)

    @property
    def is_suspect(self) -> bool:
        return self.suspicion > 1 or self.jitters

    @property
    def jitters(self) -> bool:
        """Whether shifts make up much of the misfit, and more than noise would."""
        return self.shaken > _SHAKEN and self.misfit * np.sqrt(self.shaken) > _SHAKEN_MISFIT


def orbit(theta: np.ndarray) -> np.ndarray:
    """Return the shifts ``(views, 3)`` that a move of the axis, and of the sample, would give."""
    return np.stack([np.ones_like(theta), np.cos(theta), np.sin(theta)], axis=1)


def slope_gain(frequency: np.ndarray) -> np.ndarray:
    """Return the response of the slopes that a fit compares."""
    return frequency * np.exp(-((_SMOOTHING * frequency) ** 2) / 2)


_WHITE_GAIN = float(np.sqrt(np.mean(slope_gain(np.linspace(0, np.pi, 256)) ** 2)))


def _slopes(views: np.ndarray) -> np.ndarray:
    return scipy.ndimage.gaussian_filter1d(views, _SMOOTHING, order=1, mode="nearest", truncate=3)


def _pull(shifts: np.ndarray, theta: np.ndarray) -> float:
    if shifts.size < 6:
        return 0.0
    solver = np.linalg.pinv(orbit(theta))
    scatter = np.std(shifts - orbit(theta) @ (solver @ shifts), ddof=3)
    error = scatter * np.linalg.norm(solver[0]) * np.sqrt(max(1, shifts.size / _INDEPENDENT_VIEWS))
    return float(solver[0] @ shifts / (error + 1e-9))
