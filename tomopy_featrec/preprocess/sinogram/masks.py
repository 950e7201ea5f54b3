"""NumPy's masked arrays: what lies under a mask is never used, and a result keeps the mask."""

from typing import Any

import numpy as np

from ...io.scans.arrays import as_frames
from ...io.scans.holes import interpolate_in_place


def filled_frames(frames: Any) -> np.ndarray:
    """Return a sinogram or ``(views, rows, columns)``, with any masked pixels interpolated."""
    if not np.ma.is_masked(frames) or np.ndim(frames) not in (2, 3):
        return np.asarray(frames)
    filled = frames.filled(0).astype(np.result_type(frames.dtype, np.float32))
    interpolate_in_place(as_frames(filled), as_frames(np.ma.getmaskarray(frames)))
    return filled


def with_mask_of(given: Any, result: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """Return ``result``, masked if ``given`` is a masked array: by ``mask``, or else by its own."""
    if not isinstance(given, np.ma.MaskedArray):
        return result
    mask = np.ma.getmaskarray(given) if mask is None else mask
    return np.ma.array(result, mask=np.broadcast_to(mask, result.shape).copy())
