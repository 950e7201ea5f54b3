"""Smooth shading, which a sparse gradient field renders as a staircase of faint edges."""

import numpy as np

from ...solver.blur import blur
from ..batch import Batch

_STEP_WIDTH, _WINDOW = 1.8, 5.5  # pixels
_UNEVEN, _EVEN = 0.55, 0.8


def smooth_staircases(batch: Batch, field: np.ndarray) -> None:
    """Blur ``field`` in place where, once blurred, it is nearly constant over a wide window.

    The squared mean over the mean square is close to 1 there, and below a half at a true edge.
    """
    smooth, mean, spread = batch.new_images(2), batch.new_images(2), batch.new_images()
    blur(field, _STEP_WIDTH, smooth, batch.team)
    blur(smooth, _WINDOW, mean, batch.team)
    blur(smooth[..., 0] ** 2 + smooth[..., 1] ** 2, _WINDOW, spread, batch.team)
    evenness = (mean[..., 0] ** 2 + mean[..., 1] ** 2) / (spread + np.float32(1e-20))
    share = np.clip((evenness - _UNEVEN) / (_EVEN - _UNEVEN), 0, 1)
    smooth -= field
    smooth *= share[..., None]
    field += smooth
