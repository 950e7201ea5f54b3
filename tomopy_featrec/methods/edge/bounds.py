"""What holds for nearly every sample: its density has one sign, and lies within its shadows.

Across a missing wedge nothing else keeps it together. Density in the wrong place pays a price and
is not forbidden, so views that need it there still get it.
"""

import numpy as np
from scipy import ndimage

from ...sinogram.shadows import air_rays, outline_of
from ...sinogram.slices import Sinogram
from ...sinogram.thinning import bin_pixels
from ..batch import Batch
from . import constants as c


def prices(batch: Batch, signs: np.ndarray) -> np.ndarray:
    """Return the price of density in each voxel. A slice whose sign is zero has none."""
    geometry, sign_of = batch.geometry, dict(zip(map(id, batch.sinograms), signs, strict=True))
    up = (geometry.rows - 1) / 2 - np.arange(geometry.rows, dtype=np.float32)[:, None]
    right = np.arange(geometry.columns, dtype=np.float32) - (geometry.columns - 1) / 2

    def centred_air(one: Sinogram) -> np.ndarray:
        nearest = one.nearest_columns(geometry.bins)
        return air_rays(one, sign_of[id(one)]).take(nearest, axis=1, mode="clip")

    image = batch.new_images()
    batch.projector.adjoint(batch.stacked(centred_air), image)

    def fill(index: int) -> None:
        one, sign = batch.sinograms[index], signs[index]
        price = np.minimum(image[..., index] / c.AIR_VIEWS, 1) * (one.air is not None)
        if sign and not one.is_truncated:
            beyond = np.hypot(up, right) - one.radius
            if outline := outline_of(one, sign):
                beyond = np.maximum(beyond, outline.beyond(right, up))
            price = np.maximum(price, np.clip(beyond / c.OUTLINE_RAMP, 0, 1))
        image[..., index] = price * c.PRICE_IN_AIR * abs(sign)

    batch.team.map(fill, range(len(signs)))
    return image


def breaks_its_sign(image: np.ndarray, contrast: float) -> bool:
    """Tell whether a slice went clearly negative as soon as it was let, as a bubble in water does.

    The views need not show that, since a denser part may lie on every ray through the bubble.
    """
    if min(image.shape) < 2 or image.min() > -c.BROKEN_SIGN * contrast:
        return False
    smooth = ndimage.gaussian_filter(bin_pixels(image, 2), 1)
    return bool(-smooth.min() > c.BROKEN_SIGN * max(contrast, smooth.max()))
