"""Zingers where no neighbouring view can be asked: in flats and darks, and in unaligned views."""

import numpy as np
import scipy

from ...chance import CERTAIN
from ...sinogram.noise import difference_noise
from ..algotom import removal_filters

_UNKNOWN = np.float32(1e30)  # stands for a pixel without a value, and sorts after all counts
_MEDIAN_WINDOW = 7  # pixels; it removes spikes of up to three
_THRESHOLD_WIDTH = 2  # pixels, as in algotom's default


def mean_without_zingers(frames: np.ndarray) -> np.ndarray:
    """Average ``(frames, rows, columns)``, but for pixels far brighter than in the other frames."""
    frames = np.asarray(frames, np.float32)
    if len(frames) < 2:
        return frames[0]
    is_known = np.isfinite(frames)
    frames = np.where(is_known, frames, _UNKNOWN)
    levelled = frames - np.median(frames, axis=2, keepdims=True)  # the beam's level may flicker
    # Zingers only add light, so a value below the median outlasts hits in two of three frames.
    usual = np.sort(levelled, axis=0)[(len(frames) - 1) // 3]
    noise = difference_noise(levelled, 1, along=0, over=(0, 2))[:, None]
    is_sound = is_known & (levelled - usual <= CERTAIN * noise)
    total, count = np.where(is_sound, frames, 0).sum(axis=0, dtype=float), is_sound.sum(axis=0)
    return (total / np.where(count, count, np.nan)).astype(np.float32)


def without_spikes(views: np.ndarray) -> np.ndarray:
    """Remove every narrow peak of a sinogram, the sample's own too, from all views alike."""
    median = scipy.ndimage.median_filter(views, (1, _MEDIAN_WINDOW), mode="mirror")
    return np.where(abs(views - median) > CERTAIN * difference_noise(views, 1), median, views)


def above_threshold(transmission: np.ndarray, threshold: float) -> np.ndarray:
    """Mark where ``(views, rows, columns)`` are brighter than their surroundings, by algotom."""
    if not threshold > 0:
        raise ValueError(f"the zinger threshold must be positive, such as 0.1, not {threshold}")
    remove_zinger, width = removal_filters().remove_zinger, _THRESHOLD_WIDTH
    sinograms = transmission.swapaxes(0, 1)
    changed = np.stack([remove_zinger(row, threshold, width) != row for row in sinograms], 1)
    # Between sparse views an edge moves so far that algotom takes it for a zinger. It is no peak.
    padded = np.pad(transmission, [(0, 0), (0, 0), (width, width)], "reflect")
    beside = np.maximum(padded[..., : -2 * width], padded[..., 2 * width :])
    return changed & (transmission > (1 + threshold) * beside)
