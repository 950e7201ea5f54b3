"""Between the real detector and one of ``bins`` pixels that is centred on the rotation axis.

The projectors know only the centred detector.
"""

import numpy as np

from .filtering import SHIFT_REACH, Response, filter_views
from .sinogram import Sinogram


def centred_views(sinogram: Sinogram, response: Response, bins: int, reach: int) -> np.ndarray:
    """Return the views on the centred detector, after a filter that reaches so many pixels."""
    return filter_views(sinogram.values, response, sinogram.center - bins / 2, bins, reach)


def on_real_detector(sinogram: Sinogram, centred: np.ndarray) -> np.ndarray:
    start = centred.shape[1] / 2 - sinogram.center
    return filter_views(centred, np.ones_like, start, sinogram.columns, SHIFT_REACH)


def real_columns(sinogram: Sinogram, bins: int) -> np.ndarray:
    """Return where each centred pixel lies on the real detector, or beyond it, with a fraction."""
    return np.arange(bins) + sinogram.center - bins / 2


def nearest_columns(sinogram: Sinogram, bins: int) -> np.ndarray:
    return np.rint(real_columns(sinogram, bins)).astype(int)
