"""Rays that carry no information about the sample, and why."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..sinogram.binning import at_most
from ..sinogram.noise import difference_noise

_FRAMES = 8  # of each kind, from which a detector's limits are read
_LEAST_BITS = 8  # of a camera
_BELOW_POWER = 1, 4, 16  # a limit's distance to a power of two: 14 or 12 bits may be padded to 16
_PILE_UP = 0.002  # of the pixels lie at a camera's limit, if more than a few zingers have hit it
_LARGEST_MARKER = 2**32 - 2
_OPAQUE = 0.003  # the transmission below which a ray can be opaque; faint beams have true zeros
_LEAST_SIGNAL = 5.0  # standard deviations of the dark, below which a logarithm is mostly noise
_NO_LIGHT = 1e-5  # the transmission that counts as none where the dark's noise is not known
_FAR_BELOW_ZERO = -0.05  # a transmission that no noise explains
_STATIC = 0.9  # of the views, in which a pixel fails if the fault is its own
_RIM = 0.25  # the rise of the line integral in one pixel, from which a ray grazes the metal
_WIDEST_RIM = 6  # pixels


class Loss(IntEnum):
    """Dead and negative pixels are scattered, and can be filled in. The others come in runs."""

    NONE = 0
    DEAD = 1
    NEGATIVE = 2
    NO_BEAM = 3
    GAP = 4
    SATURATED = 5
    OPAQUE = 6


class DetectorLimits(NamedTuple):
    """In counts: where the detector saturates, and its noise without light, or 0 if not known."""

    saturation: float
    dark_noise: float

    @classmethod
    def of(
        cls, projections: np.ndarray, flats: np.ndarray | None, darks: np.ndarray | None
    ) -> "DetectorLimits":
        lit = [
            at_most(np.asarray(frames), _FRAMES)
            for frames in (projections, flats)
            if frames is not None
        ]
        noise = 0.0
        if darks is not None and len(darks) > 1:
            noise = float(difference_noise(np.nan_to_num(np.asarray(darks[:_FRAMES], "f4")), 1, 0))
        return cls(_saturation_level(lit), noise)


def _saturation_level(stacks: list[np.ndarray]) -> float:
    """Return the count at which these frames pile up against the camera's limit, or infinity."""
    counts = np.concatenate([stack[:, ~gap_pixels(stack)].ravel() for stack in stacks])
    top = float(np.max(counts, where=np.isfinite(counts), initial=0))
    if top < 2**_LEAST_BITS - 1:
        return np.inf
    bits = int(np.ceil(np.log2(top)))
    is_limit = 2**bits - top in _BELOW_POWER
    return top if is_limit and np.mean(counts == top) > _PILE_UP else np.inf


def gap_pixels(counts: np.ndarray) -> np.ndarray:
    """Mark ``(rows, columns)`` where every frame has a marker: -1, -2, or 2³² - 1 or 2."""
    return np.asarray(((counts == -1) | (counts == -2) | (counts >= _LARGEST_MARKER)).all(axis=0))


def why_dark(transmission: np.ndarray, floor: np.ndarray | float, has_flat: bool) -> np.ndarray:
    """Return the ``Loss`` of each ray that has too little light for a logarithm.

    ``floor`` is the dark's noise as a transmission. A dead pixel stands alone or stays dark, while
    the shadow of metal is wider and moves, or was not in the flat.
    """
    is_dark = transmission <= np.clip(_LEAST_SIGNAL * floor, _NO_LIGHT, _OPAQUE)
    losses = np.zeros(transmission.shape, np.uint8)
    if is_dark.any():
        is_static = is_dark.mean(axis=0) >= _STATIC
        is_negative = (transmission < _FAR_BELOW_ZERO) & ~is_static
        deep = transmission <= _OPAQUE
        is_wide = ndimage.binary_opening(deep & ~is_negative, np.ones((1, 1, 2), bool))
        is_opaque = is_dark & is_wide & (has_flat | ~is_static)
        losses[transmission <= 0] = Loss.DEAD
        losses[is_negative] = Loss.NEGATIVE
        losses[_with_rim(is_opaque, transmission)] = Loss.OPAQUE
    losses[~np.isfinite(transmission)] = Loss.DEAD
    return losses


def _with_rim(is_opaque: np.ndarray, transmission: np.ndarray) -> np.ndarray:
    """Add the rays that graze the metal. They would show a body whose inside no ray has seen."""
    if not is_opaque.any():
        return is_opaque
    depth = -np.log(np.clip(np.nan_to_num(transmission, nan=1), _NO_LIGHT, None))
    steep = np.pad(abs(np.diff(depth)) > _RIM, ((0, 0), (0, 0), (1, 1)))
    is_rim = steep[..., 1:] | steep[..., :-1] | (transmission <= _OPAQUE)
    along_row = np.ones((1, 1, 3), bool)
    return ndimage.binary_dilation(is_opaque, along_row, _WIDEST_RIM, is_rim)
