"""Fewer values that stand for many: the means of neighbours."""

import numpy as np

_FEW = 8  # NumPy is slow to average fewer neighbours than these


def binned(values: np.ndarray, factor: int) -> np.ndarray:
    """Average along the last axis. The rest at its far end is dropped, so ``center`` divides."""
    kept = values[..., : values.shape[-1] // factor * factor]
    if factor >= _FEW or values.dtype not in (np.float32, float):
        return kept.reshape(*values.shape[:-1], -1, factor).mean(axis=-1)
    return np.asarray(sum(kept[..., k::factor] for k in range(factor)) / factor)


def binned_mask(mask: np.ndarray, factor: int) -> np.ndarray:
    """Mark the bins in which most pixels are marked."""
    return binned(mask, factor) > 0.5


def bin_pixels(frames: np.ndarray, factor: int) -> np.ndarray:
    """Average ``factor`` columns and as many rows, or all rows where there are fewer."""
    if factor == 1:
        return frames
    columns = binned(frames, factor).swapaxes(-1, -2)
    return binned(columns, min(factor, frames.shape[-2])).swapaxes(-1, -2)


def shrunk(frames: np.ndarray, most_pixels: int) -> np.ndarray:
    """Bin rows and columns, each by its own factor, until neither exceeds ``most_pixels``."""
    for _ in range(2):
        frames = binned(frames, -(-frames.shape[-1] // most_pixels)).swapaxes(-1, -2)
    return frames
