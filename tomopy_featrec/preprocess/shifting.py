"""Undo the shift of each view."""

import numpy as np
from scipy import ndimage

from .sinogram.filtering import SHIFT_REACH, filter_views

SPLINE_REACH = 6  # rows beyond which a shifted one takes next to nothing from others


def shifted_back(tomo: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    moved = np.empty(tomo.shape, np.float32)
    for view, (down, right), out in zip(tomo, shifts, moved, strict=True):
        # A spline takes in only a few rows. Across, a Fourier shift keeps edges and noise intact.
        rows = ndimage.shift(view.astype(np.float32), (-down, 0), mode="nearest") if down else view
        out[:] = filter_views(rows, np.ones_like, right, view.shape[1], SHIFT_REACH)
    return moved


def moved_mask(measured: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return which rays of ``shifted_back`` come from measured ones."""
    pairs = zip(measured.astype(np.uint8), np.rint(shifts), strict=True)
    return np.stack([ndimage.shift(view, -shift, order=0) for view, shift in pairs]) > 0
