"""After the iteration: shading and texture, which a prior on the gradient renders badly."""

import numpy as np
from scipy import fft, ndimage

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import clipped, load, pack_of, store
from ...machine.sweeps import Place, sweep
from ..batch import Batch
from . import constants as c
from .gaussian import blur
from .planning import noise_colour, sample_of
from .views import data_smoothing

_SPECTRUM_SMOOTHING = 0.1  # radians for each pixel
_MOST_ENERGY = 1.5  # of a view's residual, over the usual one's
_CUPPING = 0.2  # the frequency below which the FBP of truncated views is wrong


def smooth_staircases(batch: Batch, images: Array) -> None:
    """Blur each slice in place where its gradient is nearly constant over a wide window.

    The evenness, which is the gradient's squared mean over its mean square, is close to 1 there,
    and below a half at a true edge.
    """
    team, (rows, columns, lanes) = batch.team, images.shape
    smooth, wide, squared, mean_square = (batch.new_images() for _ in range(4))
    inside = max(0, rows - 2), max(0, columns - 2) * lanes
    blur(images, c.STAIR_WIDTH, smooth, team)
    blur(smooth, c.STAIR_WINDOW, wide, team)
    sweep(team, _squared_gradient, *inside, smooth, squared)
    blur(squared, c.STAIR_WINDOW, mean_square, team)
    sweep(team, _squared_gradient, *inside, wide, squared)
    limits = c.EDGE_EVENNESS, c.SHADING_EVENNESS - c.EDGE_EVENNESS
    sweep(team, _blend, rows, columns * lanes, squared, mean_square, smooth, *limits, images)


def add_texture(
    batch: Batch, ray_weights: np.ndarray, residuals: np.ndarray, images: Array
) -> None:
    """Add the FBP of what the images leave unexplained, with a Wiener filter against the noise."""
    bins, geometry = batch.grid.bins, batch.plans[0].geometry
    length = fft.next_fast_len(bins + 32, real=True)
    frequency = 2 * np.pi * fft.rfftfreq(length)
    noise_power = (data_smoothing(batch.grid.theta, frequency) ** 2).mean(0)
    # Beyond the frequency that the views sample, the ramp would amplify streaks.
    ramp = np.minimum(frequency / (2 * geometry.views), 1 / geometry.columns) * geometry.pixel[1]
    if geometry.is_truncated:
        ramp *= frequency**2 / (frequency**2 + _CUPPING**2)

    def smoothed(power: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(power * frequency**2, _SPECTRUM_SMOOTHING * length / 6)

    def filtered(lane: int) -> np.ndarray:
        sinogram, weights = batch.sinograms[lane], ray_weights[..., lane].copy()
        residual = residuals[..., lane] * weights
        if not sinogram.used_views.any():
            return residual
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

    views, texture = batch.team.device.put(batch.stacked(filtered)), batch.new_images()
    batch.projector_for(batch.grid).adjoint(views, texture)
    images -= texture


@inlined
def _squared_gradient(place: Place, image: Array, target: Array) -> None:
    """The places are those of the image without its frame."""
    _, columns, lanes = image.shape
    length = columns * lanes
    at = (place.row + 1) * length + lanes + place.k
    down = load(image, at + length) - load(image, at - length)
    across = load(image, at + lanes) - load(image, at - lanes)
    store(target, at, (place.row + 2) * length - lanes, down * down + across * across)


@inlined
def _blend(
    place: Place,
    squared_mean: Array,
    mean_square: Array,
    smooth: Array,
    low: float,
    span: float,
    image: Array,
) -> None:
    evenness = load(squared_mean, place.at) / (load(mean_square, place.at) + pack_of(1e-20))
    share, own = clipped((evenness - low) / span, pack_of(0), pack_of(1)), load(image, place.at)
    store(image, place.at, place.end, own + share * (load(smooth, place.at) - own))
