"""Flat and dark fields: which frames are usable, and how the beam changes between them."""

import numpy as np
from scipy import ndimage

from ..faults.zingers.in_frames import mean_without_zingers
from ..sinogram.binning import binned
from ..sinogram.noise import robust_std

_LIT, _UNLIT = 0.05, 0.5  # of the beam: the most that a dark may have, and the least for a flat
_JUMP = 1.5  # times the change between other flats, for the scan to have run between two
_NO_BEAM = 0.03  # of the brightness of the usual view's brightest parts


def usable_fields(
    flats: np.ndarray, darks: np.ndarray, views: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the flats that had the beam, and the darks that had none, from a few rows of each."""
    flat, dark, view = _brightness(flats), _brightness(darks), float(np.median(_brightness(views)))
    bright = np.quantile(flat, 0.75) if flat.size else view
    # Even the darkest dark had light if it is as bright as the beam.
    floor = dark.min() if dark.size and dark.min() < (1 - _LIT) * max(view, bright) else 0.0
    if floor >= bright:
        return np.ones(flat.size, bool), np.ones(dark.size, bool)
    return flat >= floor + _UNLIT * (bright - floor), dark <= floor + _LIT * (bright - floor)


def first_flat_after(flats: np.ndarray) -> int | None:
    """Return the first flat after the scan, where the beam's profile jumps, if there is one."""
    if len(flats) < 4:
        return None
    profiles = np.nan_to_num(flats).reshape(len(flats), -1).astype(float)
    profiles /= np.maximum(np.median(profiles, axis=1, keepdims=True), 1e-30)
    changes = robust_std(np.diff(profiles, axis=0), axis=1) ** 2
    at = int(changes.argmax())
    is_jump = changes[at] > _JUMP * np.delete(changes, at).max() and 0 < at < len(changes) - 1
    return at + 1 if is_jump else None


def flat_for_each_view(flats: np.ndarray, times: np.ndarray, view_times: np.ndarray) -> np.ndarray:
    """Interpolate between the means of the flats that share a time."""
    distinct = np.unique(times)
    means = np.stack([mean_without_zingers(flats[times == time]) for time in distinct])
    if distinct.size == 1:
        return means
    place = np.interp(view_times, distinct, np.arange(distinct.size))
    first = np.minimum(place.astype(int), distinct.size - 2)
    share = (place - first).astype(np.float32)[:, None, None]
    blend = means[first] * (1 - share) + means[first + 1] * share
    return blend + share * (1 - share) * _lost_by_blending(means)[first]


def _lost_by_blending(means: np.ndarray) -> np.ndarray:
    """Return the sharpness that linear blending loses of a beam profile that moves sideways."""
    smooth = ndimage.gaussian_filter1d(np.nan_to_num(means), 1, mode="nearest")
    level = np.maximum(smooth.mean(axis=2, keepdims=True), 1e-30)
    smooth /= level
    change, slope = np.diff(smooth, axis=0), np.gradient(smooth[1:] + smooth[:-1], axis=2) / 2
    moved = -(change * slope).sum(axis=2, keepdims=True) / (
        (slope**2).sum(axis=2, keepdims=True) + 1e-30
    )
    return moved / 2 * np.gradient(change, axis=2) * (level[1:] + level[:-1]) / 2


def without_beam(transmission: np.ndarray) -> np.ndarray:
    """Mark ``(views, rows, 1)`` where a whole row is dark that is lit in the other views."""
    width = max(1, transmission.shape[2] // 16)
    kept = np.nan_to_num(transmission[..., : 16 * width], posinf=0, neginf=0)
    brightest = binned(kept, width).max(axis=2, keepdims=True)
    usual = np.quantile(brightest, 0.75, axis=0)
    return (brightest < _NO_BEAM * usual) & (usual > _NO_BEAM)


def _brightness(frames: np.ndarray) -> np.ndarray:
    return np.array([np.quantile(frame, 0.75) for frame in np.nan_to_num(frames)])
