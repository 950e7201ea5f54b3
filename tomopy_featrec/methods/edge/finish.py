"""After the iteration: shading and texture, which a prior on the gradient renders badly."""

import numpy as np
from scipy import fft, ndimage

from ...machine.jit import compiled
from ..batch import Batch
from . import constants as c
from .gaussian import blur
from .planning import noise_colour, sample_of
from .views import data_smoothing

_SPECTRUM_SMOOTHING = 0.1  # radians for each pixel
_MOST_ENERGY = 1.5  # of a view's residual, over the usual one's
_CUPPING = 0.2  # the frequency below which the FBP of truncated views is wrong


def smooth_staircases(batch: Batch, images: np.ndarray) -> None:
    """Blur each slice in place where its gradient is nearly constant over a wide window.

    The evenness, which is the gradient's squared mean over its mean square, is close to 1 there,
    and below a half at a true edge.
    """
    team, rows = batch.team, len(images)
    smooth, wide, squared, mean_square = (batch.new_images() for _ in range(4))
    blur(images, c.STAIR_WIDTH, smooth, team)
    blur(smooth, c.STAIR_WINDOW, wide, team)
    team.share(_squared_gradient, rows, smooth, squared)
    blur(squared, c.STAIR_WINDOW, mean_square, team)
    team.share(_squared_gradient, rows, wide, squared)
    limits = np.array([c.EDGE_EVENNESS, c.SHADING_EVENNESS], np.float32)
    team.share(_blend, rows, squared, mean_square, smooth, limits, images)


def add_texture(
    batch: Batch, ray_weights: np.ndarray, residuals: np.ndarray, images: np.ndarray
) -> None:
    """Add the FBP of what the images leave unexplained, with a Wiener filter against the noise."""
    bins, geometry = batch.grid.bins, batch.plans[0].geometry
    length = fft.next_fast_len(bins + 32, real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    noise_power = (data_smoothing(batch.grid.theta, frequency) ** 2).mean(0)
    # Beyond the frequency that the views sample, the ramp would amplify streaks.
    ramp = np.minimum(frequency / (2 * geometry.views), 1 / geometry.columns)
    if geometry.is_truncated:
        ramp *= frequency**2 / (frequency**2 + _CUPPING**2)

    def smoothed(power: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(power * frequency**2, _SPECTRUM_SMOOTHING * length / 6)

    def filtered(lane: int) -> np.ndarray:
        sinogram, weights = batch.sinograms[lane], ray_weights[..., lane].copy()
        residual = residuals[..., lane] * weights
        residual -= weights * (residual.sum(1) / np.maximum(weights.sum(1), 1))[:, None]
        # Texture is in all views alike. What only a few hold is a streak from beyond the grid.
        energy = (residual**2).sum(1, keepdims=True) + 1e-30
        residual *= np.minimum(1, _MOST_ENERGY * np.median(energy[sinogram.used_views]) / energy)
        spectrum = fft.rfft(residual, length)
        floor = c.TEXTURE_FLOOR * sample_of(batch.plans[lane]).contrast
        variance = sinogram.noise_at(frequency) ** 2 + sinogram.structure**2 + floor**2
        variance *= c.COLOURED_TEXTURE_MARGIN ** noise_colour(batch.plans[lane])
        expected = smoothed(noise_power * variance * sinogram.usable.sum())
        wiener = 1 - expected / (smoothed((abs(spectrum) ** 2).sum(0)) + 1e-30)
        spectrum *= (ramp * wiener.clip(0)).astype(np.float32)
        return fft.irfft(spectrum, length)[:, :bins] * weights

    images -= batch.back_projected(filtered)


@compiled
def _squared_gradient(start: int, stop: int, image: np.ndarray, target: np.ndarray) -> None:
    rows, _, slices = image.shape
    for row in range(max(start, 1), min(stop, rows - 1)):
        above, below = image[row - 1].ravel()[slices:], image[row + 1].ravel()[slices:]
        left, out = image[row].ravel(), target[row].ravel()[slices:]
        right = left[2 * slices :]
        for k in range(right.size):
            down, across = below[k] - above[k], right[k] - left[k]
            out[k] = down * down + across * across


@compiled
def _blend(
    start: int,
    stop: int,
    squared_mean: np.ndarray,
    mean_square: np.ndarray,
    smooth: np.ndarray,
    limits: np.ndarray,
    image: np.ndarray,
) -> None:
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-20)
    low, span = limits[0], limits[1] - limits[0]
    for row in range(start, stop):
        top, bottom = squared_mean[row].ravel(), mean_square[row].ravel()
        blurred, out = smooth[row].ravel(), image[row].ravel()
        for k in range(out.size):
            share = min(max((top[k] / (bottom[k] + tiny) - low) / span, zero), one)
            out[k] += share * (blurred[k] - out[k])
