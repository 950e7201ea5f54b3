"""The likelihood of a rotation axis.

A view mirrored about the true axis is the view from the opposite side. The views and their mirror
images then make up a full turn of one object, and that is smooth in angle: at the detector
frequency w, an object of radius R has no angular harmonics beyond w R. We take the object to be
random within its radius and look for the axis at which the data are most likely. This needs neither
opposite views nor even steps, and the width of the likelihood says how well the data can tell.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize, special

from ...preprocess.chance import SIGNIFICANT
from ...preprocess.sinogram.filtering import Response

_MOST_FREQUENCIES = 64  # higher ones are mostly noise
_MODEL_ERROR = 1e-6  # of the signal's power; it keeps the covariance of exact data invertible
_DECIMALS = 9  # to which the angles between views are rounded, so that even steps share their work
_TRIALS = 41  # axes across the range, of which the best is then refined


class Search(NamedTuple):
    """Where to look, in pixels: within ``reach`` of ``start``, for an object of ``radius``.

    The data count fully up to ``flat`` from the axis, and fade out at ``half_width``.
    """

    start: float
    reach: float
    radius: float
    flat: float
    half_width: float


class TurnModel:
    """A Gaussian model of one sinogram's spectra along the detector."""

    def __init__(self, sinogram: np.ndarray, theta: np.ndarray, noise: Response, search: Search):
        self._sinogram, self._search = sinogram, search
        self._position = np.arange(sinogram.shape[1]) + 0.5
        count = int(np.clip(search.half_width / 2, 2, _MOST_FREQUENCIES))
        self._frequency = (np.arange(count) + 0.5) * np.pi / search.half_width
        # As pairs of real numbers, which halves the work of a product with real views.
        self._waves = np.exp(-1j * self._position[:, None] * self._frequency).view(float)

        power = (abs(self._spectra(search.start)) ** 2).mean(1)
        power = ndimage.uniform_filter1d(power, 3)[:, None, None]
        floor = noise(self._frequency)[:, None, None] ** 2
        floor = floor * (self._window(search.start) ** 2).sum() + _MODEL_ERROR * power
        # Two views of a random object in a disc correlate by the distance of their wave vectors.
        apart = abs(theta[:, None] - theta).round(_DECIMALS)
        distinct, pairs = np.unique(apart.ravel(), return_inverse=True)
        size = 2 * search.radius * self._frequency[:, None]
        direct, mirrored = (
            power * _jinc(size * part(distinct / 2))[:, pairs.reshape(apart.shape)]
            for part in (np.sin, np.cos)
        )
        direct += floor * np.eye(theta.size)
        # Mirroring keeps the real part of a spectrum and negates the imaginary part.
        covariance = np.stack([direct + mirrored, direct - mirrored]) / 2
        self._whitener = np.linalg.cholesky(covariance)
        for factor in self._whitener.reshape(-1, *apart.shape):
            factor[:] = linalg.lapack.dtrtri(factor.T)[0].T

    def cost(self, center: float) -> float:
        """Return minus twice the log likelihood, by which models of other radii can be compared."""
        diagonal = np.diagonal(self._whitener, axis1=-2, axis2=-1)
        return float(diagonal.size * np.log(self._misfit(center)) - 2 * np.log(diagonal).sum())

    def fit(self) -> tuple[float, float]:
        """Return the most likely axis and its standard error, infinite if none stands out."""
        start, reach = self._search.start, self._search.reach
        trials, step = np.linspace(start - reach, start + reach, _TRIALS, retstep=True)
        misfits = self._misfits(trials)
        best = trials[misfits.argmin()]
        found = optimize.minimize_scalar(self._misfit, bounds=(best - step, best + step))
        center, least = float(found.x), found.fun
        curvature = (self._misfit(center - 0.5) + self._misfit(center + 0.5) - 2 * least) / 0.25
        if curvature <= 0 or misfits.argmin() in (0, _TRIALS - 1):
            return start, np.inf
        variance = least / (2 * self._frequency.size * len(self._sinogram))
        # A second minimum that fits nearly as well widens the error.
        rival = abs(trials - center)[misfits - least < SIGNIFICANT**2 * variance].max(initial=0)
        return center, float(max(np.sqrt(2 * variance / curvature), rival / SIGNIFICANT))

    def _window(self, center: float) -> np.ndarray:
        flat, half_width = self._search.flat, self._search.half_width
        fade = np.clip((abs(self._position - center) - flat) / (half_width - flat), 0, 1)
        return np.cos(np.pi / 2 * fade) ** 2

    def _spectra(self, center: float) -> np.ndarray:
        spectra = ((self._sinogram * self._window(center)) @ self._waves).view(complex)
        return (spectra * np.exp(1j * self._frequency * center)).T

    def _misfit(self, center: float) -> float:
        return float(self._misfits([center])[0])

    def _misfits(self, centers: Iterable[float]) -> np.ndarray:
        spectra = np.stack([self._spectra(center) for center in centers], axis=-1)
        whitened = self._whitener @ np.stack([spectra.real, spectra.imag])
        return np.einsum("pfvc,pfvc->c", whitened, whitened)


def _jinc(x: np.ndarray) -> np.ndarray:
    x = np.maximum(abs(x), 1e-9)
    return 2 * special.j1(x) / x
