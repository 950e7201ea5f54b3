"""What a sparse gradient field renders badly, put right slice by slice: shading and texture."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from ...machine.jit import compiled
from ...solver.blur import blur
from ..batch import Batch
from . import constants as c
from .data import EdgeData
from .evidence import Evidence

_SPECTRUM_SMOOTHING = 0.1  # radians for each pixel
_MOST_ENERGY = 1.5  # of a view's residual, over the usual one's
_CUPPING = 0.2  # the frequency below which the FBP of cut-off views is wrong


def smooth_staircases(batch: Batch, image: np.ndarray) -> None:
    """Blur ``image`` in place where its blurred gradient is nearly constant over a wide window.

    The squared mean over the mean square is close to 1 there, and below a half at a true edge.
    """
    team, rows = batch.team, len(image)
    smooth, wide, squared, spread = (batch.new_images() for _ in range(4))
    blur(image, c.STAIR_WIDTH, smooth, team)
    blur(smooth, c.STAIR_WINDOW, wide, team)
    team.share(_squared_slope, rows, smooth, squared)
    blur(squared, c.STAIR_WINDOW, spread, team)
    team.share(_squared_slope, rows, wide, squared)
    limits = np.array([c.UNEVEN, c.EVEN], np.float32)
    team.share(_blend, rows, squared, spread, smooth, limits, image)


def add_texture(
    batch: Batch,
    data: EdgeData,
    evidence: Sequence[Evidence],
    residual: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add the FBP of the ``residual``, which is overwritten, as far as that exceeds the noise."""
    bins = batch.geometry.bins
    length = fft.next_fast_len(bins + 32, real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    noise_power = (data.response(frequency) ** 2).mean(0)
    # Beyond the frequency that the views sample, the ramp would amplify streaks.
    ramp = np.minimum(frequency / (2 * evidence[0].views), 1 / batch.sinograms[0].columns)
    if batch.is_truncated:
        ramp *= frequency**2 / (frequency**2 + _CUPPING**2)

    def smoothed(power: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(power * frequency**2, _SPECTRUM_SMOOTHING * length / 6)

    def filter_slice(index: int) -> None:
        sinogram, trust = batch.sinograms[index], data.trust[..., index].copy()
        own = residual[..., index] * trust
        own -= trust * (own.sum(1) / np.maximum(trust.sum(1), 1))[:, None]
        # Texture is in all views alike. What only a few hold is a streak from beyond the grid.
        energy = (own**2).sum(1) + 1e-30
        own *= np.minimum(1, _MOST_ENERGY * np.median(energy[sinogram.used_views]) / energy)[
            :, None
        ]
        spectrum = fft.rfft(own, length)
        noise = np.hypot(sinogram.roughness, c.TEXTURE_FLOOR * evidence[index].contrast)
        expected = smoothed(noise_power * noise**2 * sinogram.measured.sum())
        wiener = 1 - expected / (smoothed((abs(spectrum) ** 2).sum(0)) + 1e-30)
        spectrum *= (ramp * wiener.clip(0)).astype(np.float32)
        residual[..., index] = fft.irfft(spectrum, length)[:, :bins] * trust

    batch.team.map(filter_slice, range(len(evidence)))
    texture = batch.new_images()
    batch.projector.adjoint(residual, texture)
    image -= texture


@compiled
def _squared_slope(start: int, stop: int, image: np.ndarray, target: np.ndarray) -> None:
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
