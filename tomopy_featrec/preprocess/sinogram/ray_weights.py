"""How much each ray counts, on the detector that is centred on the axis."""

import numpy as np

from .centring import centred_views, nearest_columns
from .sinogram import Sinogram

# Rays count fully up to this much beyond the usual line integral. Weighting them down any sooner
# makes measured scans lose their cracks.
_FULL_WEIGHT = 0.4
_COUNTS_SMOOTHING = 2  # pixels, so that a ray's own noise does not set its weight
_BLEND_WIDTH = 32  # pixels over which one half of a full turn hands over to the other


def known_rays(sinogram: Sinogram, bins: int, spoilt: int, with_air: bool) -> np.ndarray:
    """Mark the rays whose values are still right after a filter.

    The filter spoils ``spoilt`` pixels at an end of the detector that truncates the sample.
    ``with_air`` also counts the rays beyond an end that shows air.
    """
    column = nearest_columns(sinogram, bins)
    beside = np.pad(sinogram.usable, ((0, 0), (2, 2)), "edge")
    # One interpolated ray is close to the truth; a wider gap spoils its neighbours too.
    usable = beside[:, 1:-1] | (beside[:, :-2] & beside[:, 2:])
    if sinogram.faults:
        usable[:, 1:-1] &= ~sinogram.faults.left_out
    known = (usable[:, :-2] & usable[:, 1:-1] & usable[:, 2:]).take(column, axis=1, mode="clip")
    from_ends = column, sinogram.columns - 1 - column
    for distance, truncates in zip(from_ends, sinogram.estimates.air.truncated_ends, strict=True):
        if truncates:
            known[:, distance < min(spoilt, sinogram.columns // 8)] = False
        else:
            known[:, distance < 0] = sinogram.used_views[:, None] & with_air
    return known


def counting_weights(sinogram: Sinogram, bins: int) -> np.ndarray | float:
    """Return each ray's inverse variance, up to 1, if the noise is that of counting photons."""
    depth = sinogram.estimates.noise.counting_depth
    if depth == np.inf:
        return 1.0

    def smoothing(frequency: np.ndarray) -> np.ndarray:
        return np.exp(-((_COUNTS_SMOOTHING * frequency) ** 2) / 2)

    smooth = centred_views(sinogram, smoothing, bins, 3 * _COUNTS_SMOOTHING)
    return np.exp(np.minimum(0, depth + _FULL_WEIGHT - smooth * sinogram.scale))


def half_acquisition_weights(sinogram: Sinogram, bins: int) -> np.ndarray:
    """Return weights that add up to 2 for each ray and its opposite, and fade at the nearer end."""
    field = sinogram.field_of_view
    if not field.is_half_acquisition:
        return np.ones(bins)
    overlap = max(field.columns - field.radius - 1, 0.5)
    inwards = (np.arange(bins) - (bins - 1) / 2) * (-1 if field.near_end else 1) + overlap
    fade = np.sin(np.pi / 2 * np.clip(inwards / min(2 * overlap, _BLEND_WIDTH), 0, 1)) ** 2
    return 2 * fade / (fade + fade[::-1])
