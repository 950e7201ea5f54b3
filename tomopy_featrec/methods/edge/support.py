"""What holds for nearly every sample: its density has one sign, and lies within its shadows.

Across a missing wedge nothing else keeps the sample together, and for a truncated sample nothing
else keeps the air at zero. Density outside the shadows is penalised and not forbidden, so views
that need it there still get it.
"""

import numpy as np
from scipy import ndimage

from ...machine.devices import Array, Device
from ...preprocess.sinogram.air import air_rays
from ...preprocess.sinogram.binning import bin_pixels
from ...preprocess.sinogram.centring import nearest_columns
from ...preprocess.sinogram.outline import outline_of
from ..batch import Batch
from . import constants as c


def support_penalty(batch: Batch, signs: np.ndarray) -> Array:
    """Return the cost of density in each voxel. A lane whose sign is zero has none."""
    right, up = batch.grid.coordinates

    def centred_air(lane: int) -> np.ndarray:
        sinogram = batch.sinograms[lane]
        is_air = air_rays(signs[lane] * sinogram.values, sinogram.usable, sinogram.noise)
        return is_air.take(nearest_columns(sinogram, batch.grid.bins), axis=1, mode="clip")

    penalties = batch.back_projected(centred_air)  # at first, how many views saw air there

    def fill(lane: int) -> None:
        sinogram, sign = batch.sinograms[lane], signs[lane]
        field, own = sinogram.field_of_view, penalties[..., lane - batch.slices.start]
        share = np.minimum(own / c.AIR_VIEWS, 1)
        if sign and not (field.is_truncated or batch.grid.beam):
            beyond = np.hypot(up, right) - field.radius
            if outline := outline_of(sinogram, sign):
                beyond = np.maximum(beyond, outline.beyond(right, up))
            share = np.maximum(share, np.clip(beyond / c.OUTLINE_RAMP, 0, 1))
        own[:] = share * c.AIR_PENALTY * abs(sign)

    batch.team.map(fill, batch.slices)
    return batch.team.device.put(penalties)


def undershoot(image: Array, contrast: float, device: Device) -> float:
    """Return how far below zero a slice went in the last iterations, over its contrast.

    A bubble in water goes far. Its views need not be negative, as a denser part may lie on every
    ray through the bubble.
    """
    with device.in_use():
        if min(image.shape) < 2 or float(image.min()) > -c.LEAST_UNDERSHOOT * contrast:
            return 0.0
    smooth = ndimage.gaussian_filter(bin_pixels(device.get(image), 2), 1)
    depth = float(-smooth.min() / max(contrast, smooth.max()))
    return depth if depth > c.LEAST_UNDERSHOOT else 0.0
