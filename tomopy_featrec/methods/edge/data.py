"""The data term of the ``edge`` method: 1/2 |R v - d|², weighted along the detector."""

from functools import partial

import numpy as np
from scipy import fft, ndimage

from ...machine.memory import aligned_zeros
from ...sinogram.slices import Sinogram
from ..batch import Batch
from .gradient_field import data_response

_POWER_STEPS = 8


class EdgeData:
    """The weighted residual of a batch, and the statistics that the weight is chosen from.

    The weighting rises like a ramp, so that all scales converge together, and falls off where the
    derivative in d has amplified the noise: sooner, the noisier the slice.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, geometry = batch, batch.geometry
        self._length = fft.next_fast_len(geometry.bins + 32, real=True)
        self._frequency = 2 * np.pi * fft.rfftfreq(self._length)
        response = partial(data_response, geometry.theta)
        self._data = batch.stacked(
            lambda one: np.moveaxis(one.filtered(response, geometry.bins, 4), 0, 2)
        )
        self._trust = batch.stacked(partial(_trust, bins=geometry.bins))
        self._residual = aligned_zeros(self._data.shape)
        power = (abs(response(self._frequency)) ** 2).sum(0).mean(0)
        self._noise_power = np.outer(power, [one.noise**2 for one in batch.sinograms])
        self._weighting = self._weighting_for(np.full(len(batch.sinograms), 2.0))
        self._measure()
        self._weighting = self._weighting_for(np.hypot(1.55, 4 * np.sqrt(self.noise)))
        self._measure()

    def gradient(self, field: np.ndarray, out: np.ndarray) -> None:
        """Write the data term's gradient at ``field`` into ``out``."""
        self._batch.projector.forward(_lanes(field), _lanes(self._residual))
        self._residual -= self._data
        self._back_project(self._residual, self._weighting, out)

    def lipschitz(self) -> np.ndarray:
        """Estimate the Hessian's largest eigenvalue for each slice, by the power method."""
        image, sinogram = self._batch.new_images(1), aligned_zeros((*self._trust.shape, 1))
        sinogram[:] = np.random.default_rng(0).normal(size=(*sinogram.shape[:2], 1, 1))
        for _ in range(_POWER_STEPS):
            self._batch.team.checkpoint()
            self._back_project(sinogram, self._weighting, image)
            self._batch.projector.forward(_lanes(image), _lanes(sinogram))
            size = np.sqrt(np.square(sinogram, dtype=float).sum((0, 1, 3))) + 1e-30
            sinogram /= size[:, None]
        return size

    def texture(self, field: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return the FBP of what ``field`` leaves unexplained, as far as that exceeds the noise."""
        geometry = self._batch.geometry
        self._batch.projector.forward(_lanes(field), _lanes(self._residual))
        np.subtract(self._data, self._residual, out=self._residual)
        spectrum = fft.rfft(self._residual * self._trust[..., None], self._length, axis=1)
        power = np.square(abs(spectrum), dtype=float).sum((0, 3))
        rays = [one.measured.sum() * (1 + one.has_seam) for one in self._batch.sinograms]
        smooth = partial(ndimage.gaussian_filter1d, sigma=self._length / 60, axis=0)
        wiener = np.clip(1 - smooth(self._noise_power) * rays / (smooth(power) + 1e-30), 0, 1)
        # Beyond the frequency that the views sample, the ramp would amplify streaks.
        seen = self._batch.sinograms[0].columns
        ramp = np.minimum(self._frequency / (2 * geometry.views), 1 / seen)
        if self._batch.is_truncated:  # the FBP of cut-off data is cupped
            ramp *= self._frequency**2 / (self._frequency**2 + 0.04)
        result = self._batch.new_images(2)
        self._back_project(
            self._residual, (wanted * wiener * ramp[:, None]).astype(np.float32), result
        )
        return result

    def _weighting_for(self, noise_width: np.ndarray) -> np.ndarray:
        geometry, frequency = self._batch.geometry, self._frequency[:, None]
        # Few views overlap only at low frequencies; above those a ramp would shorten the step.
        overlap = 1 + 0.04 * frequency * geometry.columns / (2 * geometry.views)
        ramp = (frequency + 0.03) / overlap / (2 * geometry.views)
        damping = np.exp(-((0.48 * frequency) ** 2)) / (1 + (noise_width * frequency) ** 2)
        return (ramp * damping).astype(np.float32)

    def _measure(self) -> None:
        """Find the weight at which v vanishes, and the back-projected noise as a fraction of it."""
        correlation = self._batch.new_images(2)
        self._residual[:] = self._data
        self._back_project(self._residual, self._weighting, correlation)
        squared = correlation[..., 0] ** 2 + correlation[..., 1] ** 2
        self.vanishing = np.sqrt(squared.max(axis=0).max(axis=0).astype(float)) * (1 + 1e-5)
        views = [
            one.measured.mean() * len(one.theta) * (1 + one.has_seam)
            for one in self._batch.sinograms
        ]
        spread = np.sinc(0.9 * self._frequency[:, None] / (2 * np.pi)) ** 4
        variance = (self._noise_power * spread * self._weighting**2).mean(axis=0) * views
        self.noise = np.minimum(np.sqrt(variance) / (self.vanishing + 1e-30), 1)

    def _back_project(self, residual: np.ndarray, weighting: np.ndarray, out: np.ndarray) -> None:
        def weigh(start: int, stop: int) -> None:
            part, trust = residual[start:stop], self._trust[start:stop, ..., None]
            spectrum = fft.rfft(part * trust, self._length, axis=1)
            spectrum *= weighting[..., None]
            np.multiply(
                fft.irfft(spectrum, self._length, axis=1)[:, : part.shape[1]], trust, out=part
            )

        self._batch.team.share(weigh, len(residual))
        self._batch.projector.adjoint(_lanes(residual), _lanes(out))


def _trust(sinogram: Sinogram, bins: int) -> np.ndarray:
    return sinogram.known_rays(bins, 2, with_air=True) * np.sqrt(sinogram.seam_weights(bins))


def _lanes(batch: np.ndarray) -> np.ndarray:
    return batch.reshape(*batch.shape[:2], -1)
