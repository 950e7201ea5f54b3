"""How well a solve predicts the views, and what the remaining errors look like."""

from typing import NamedTuple

import numpy as np
import scipy

from ...record import SOUND_MISFIT
from .binning import binned, binned_mask
from .filtering import Response
from .sinogram import Sinogram

SIGNIFICANT_AXIS_SHIFT = 2.2  # standard errors
BINNED_COLUMNS = 40  # at least, in the heavily binned views
# The share of the squared errors that jitter explains, and the misfit that this share amounts to.
# Each is twice the most that sound scans have.
_JITTER_SHARE, _JITTER_MISFIT = 0.16, 0.5
_SMOOTHING = 2.0  # pixels; finer errors are mostly those of the pixel grid
_MODEL_ERROR = 0.02  # of the views' derivatives, which even exact data are left with
_BINNED_MODEL_ERROR = 0.009  # the same for binned views, if the whole sample is in view
_INDEPENDENT_VIEWS = 40  # at most: what spoils one view spoils its close neighbours alike


class Fit(NamedTuple):
    """For each view its misfit, and the shift that it seems to have; NaN if it was not used."""

    misfits: np.ndarray
    shifts: np.ndarray
    shift_weights: np.ndarray  # how fast a shift of each view would raise its squared error
    axis_shift: float  # that all views share, to the right, in standard errors
    jitter_share: float  # of the squared errors, which shifts from view to view would explain
    binned_misfit: float = 0.0  # that of heavily binned views, in which the noise hides less
    is_noise_inferred: bool = False  # from differences between views, which jitter has too
    # A solve can hide a conflict in two ways: by a negative density, or by leaving views out.
    is_negative: bool = False
    has_bad_views: bool = False
    is_truncated: bool = False  # a wide grid can then hide a wrong axis

    @classmethod
    def of(
        cls,
        views: np.ndarray,
        predicted: np.ndarray,
        known: np.ndarray,
        theta: np.ndarray,
        noise: float,
        model_error: float = _MODEL_ERROR,
    ) -> "Fit":
        """Compare derivatives along the detector, so that a view's offset does not count.

        ``noise`` is that of the derivatives.
        """
        usable = with_sound_slopes(known)
        given, expected = slopes(views), slopes(predicted)
        error = (given - expected) * usable
        second = scipy.ndimage.correlate1d(expected, [-0.5, 0, 0.5], mode="nearest") * usable
        rays, weights = usable.sum(axis=1), (second**2).sum(axis=1, dtype=float)
        allowed = noise**2 + model_error**2 * (given**2 * usable).sum() / max(1, rays.sum())
        counts = np.where(rays > 0, rays, np.nan)
        misfits = np.sqrt((error**2).sum(axis=1) / counts / (allowed + 1e-30))
        shifts = -(error * second).sum(axis=1) / (weights + 1e-30 * counts)
        used = np.flatnonzero(rays > 0)
        used = used[np.argsort(theta[used])]
        jumps = np.diff(shifts[used]) ** 2 / 2 @ np.minimum(weights[used[1:]], weights[used[:-1]])
        jitter_share = float(jumps / ((error**2).sum() + 1e-30))
        return cls(misfits, shifts, weights, _axis_shift(shifts[used], theta[used]), jitter_share)

    @classmethod
    def of_views(cls, sinogram: Sinogram, residual: np.ndarray, is_negative: bool) -> "Fit":
        """Return the fit of views that were not filtered, by an image that may be negative."""
        views, noise = sinogram.values.astype(np.float32), sinogram.noise_at
        predicted = views + residual
        fit = cls.of(views, predicted, sinogram.usable, sinogram.theta, derivative_noise(noise))
        factor = max(1, sinogram.columns // BINNED_COLUMNS)
        is_truncated = sinogram.field_of_view.is_truncated
        coarse = cls.of(
            binned(views, factor),
            binned(predicted, factor),
            binned_mask(sinogram.usable, factor),
            sinogram.theta,
            derivative_noise(noise, factor),
            _MODEL_ERROR if is_truncated or factor == 1 else _BINNED_MODEL_ERROR,
        )
        is_inferred = is_truncated and bool(sinogram.estimates.noise.spectrum)
        return fit._replace(
            binned_misfit=coarse.misfit,
            is_noise_inferred=is_inferred,
            is_negative=is_negative and not is_truncated,
            has_bad_views=bool(sinogram.mended.views),
            is_truncated=bool(is_truncated),
        )

    @property
    def misfit(self) -> float:
        """About 1 or less if noise and pixels explain all that is left."""
        used = self.misfits[np.isfinite(self.misfits)]
        return float(np.sqrt((used**2).sum() / max(1, used.size)))

    @property
    def severity(self) -> float:
        """Above 1 if the misfit, or the shift of the axis, is more than a sound scan has."""
        misfit = max(self.misfit, self.binned_misfit)
        return max(misfit / SOUND_MISFIT, abs(self.axis_shift) / SIGNIFICANT_AXIS_SHIFT)

    @property
    def is_suspect(self) -> bool:
        return self.is_poor or self.has_bad_views

    @property
    def is_poor(self) -> bool:
        return self.severity > 1 or self.jitters or self.is_negative

    @property
    def jitters(self) -> bool:
        """Whether shifts make up much of the misfit, and more than noise would."""
        share = self.jitter_share
        exceeds_noise = self.is_noise_inferred or self.misfit * np.sqrt(share) > _JITTER_MISFIT
        return bool(share > _JITTER_SHARE and exceeds_noise)


def sinusoid_basis(theta: np.ndarray) -> np.ndarray:
    """Return the shifts ``(views, 3)`` from moving the axis, and the sample along x and along y."""
    return np.stack([np.ones_like(theta), np.cos(theta), np.sin(theta)], axis=1)


def derivative_gain(frequency: np.ndarray) -> np.ndarray:
    """Return the response of the derivative that a fit compares."""
    return frequency * np.exp(-((_SMOOTHING * frequency) ** 2) / 2)


def derivative_noise(noise: Response, binning: int = 1) -> float:
    """Return the standard deviation of that derivative, for this spectrum of noise."""
    frequency = np.linspace(0, np.pi, 256)
    return float(
        np.sqrt(np.mean((derivative_gain(frequency) * noise(frequency / binning)) ** 2) / binning)
    )


def with_sound_slopes(known: np.ndarray) -> np.ndarray:
    """Mark the rays that lie clear of any that are not known."""
    return scipy.ndimage.minimum_filter1d(known, 5, axis=1, mode="constant")


def slopes(views: np.ndarray) -> np.ndarray:
    """Return the derivative that a fit compares."""
    return scipy.ndimage.gaussian_filter1d(views, _SMOOTHING, order=1, mode="nearest", truncate=3)


def _axis_shift(shifts: np.ndarray, theta: np.ndarray) -> float:
    basis = sinusoid_basis(theta)
    if shifts.size < 2 * basis.shape[1]:
        return 0.0
    solver = np.linalg.pinv(basis)
    scatter = np.std(shifts - basis @ (solver @ shifts), ddof=3)
    error = scatter * np.linalg.norm(solver[0]) * np.sqrt(max(1, shifts.size / _INDEPENDENT_VIEWS))
    return float(solver[0] @ shifts / (error + 1e-9))
