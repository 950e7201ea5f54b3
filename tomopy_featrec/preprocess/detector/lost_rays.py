"""Rays that carry no information about the sample, and why."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...machine.chunks import at_most
from ..chance import FEW_FRAMES
from ..sinogram.noise import difference_noise

_LEAST_BITS = 8  # of a camera
_BELOW_POWER = 1, 4, 16  # a limit's distance to a power of two: 14 or 12 bits may be padded to 16
_NEAR_LIMIT = 0.8  # light that reaches a limit also comes so close to it, and a marker does not
_PILE_UP = 0.002  # of the pixels lie at a camera's limit, if more than a few zingers have hit it
_LARGEST_MARKER = 2**32 - 2
_OPAQUE = 0.003  # the transmission below which a ray can be opaque
_ONE_COUNT = 0.02  # a beam in which one count is more than this has true zeros
_LEAST_SIGNAL = 5.0  # standard deviations of the dark, below which a logarithm is mostly noise
_NO_LIGHT = 1e-5  # the transmission that counts as none where the dark's noise is not known
_FAR_BELOW_ZERO = -0.05  # a transmission that no noise explains
_STATIC = 0.9  # of the views, in which a pixel fails if the fault is its own
_MOST_VIEWS = 0.5  # metal is opaque in more than this share of the views
_RARE = 0.1  # of the views; zeros in more of them are no chance failures of pixels
_MOST_DEAD = 0.1  # of a row; with more pixels that have no signal, the fault is not the pixels'
_NARROWEST = 2, 5  # pixels in the shadow of metal: if it moves, and if it stays in place
_RIM = 0.25  # the rise of the line integral in one pixel, from which a ray grazes the metal
_WIDEST_RIM = 6  # pixels


class Loss(IntEnum):
    """Why a ray is lost. Those before ``NO_BEAM`` get a value, and the others are left out."""

    NONE = 0
    SATURATED_AIR = 1  # it reads as air, and without it nothing would hold the sample's outline
    DEAD = 2
    NO_LIGHT = 3
    NO_BEAM = 4
    GAP = 5
    SATURATED = 6
    OPAQUE = 7


class DetectorLimits(NamedTuple):
    """In counts: where the detector saturates, a value that marks its gaps, and its dark noise.

    Those that it does not show are None, and the noise is then 0.
    """

    saturation: float | None
    gap_marker: float | None
    dark_noise: float

    @classmethod
    def of(
        cls, projections: np.ndarray, flats: np.ndarray | None, darks: np.ndarray | None
    ) -> "DetectorLimits":
        lit = [
            at_most(np.asarray(frames), FEW_FRAMES)
            for frames in (projections, flats)
            if frames is not None
        ]
        noise = 0.0
        if darks is not None and len(darks) > 1:
            noise = float(
                difference_noise(np.nan_to_num(np.asarray(darks[:FEW_FRAMES], "f4")), 1, 0)
            )
        return cls(*_upper_limit(lit), noise)


def _upper_limit(stacks: list[np.ndarray]) -> tuple[float | None, float | None]:
    """Return the count at which these frames pile up: first as saturation, then as a marker."""
    counts = np.concatenate([stack[:, ~gap_pixels(stack)].ravel() for stack in stacks])
    top = float(np.max(counts, where=np.isfinite(counts), initial=0))
    is_limit = top >= 2**_LEAST_BITS - 1 and 2 ** np.ceil(np.log2(top)) - top in _BELOW_POWER
    if not (is_limit and np.mean(counts == top) > _PILE_UP):
        return None, None
    return (top, None) if ((counts > _NEAR_LIMIT * top) & (counts < top)).any() else (None, top)


def gap_pixels(counts: np.ndarray, marker: float | None = None) -> np.ndarray:
    """Mark ``(rows, columns)`` where every frame has this marker, -1, -2, or about 2³²."""
    is_marker = (counts == -1) | (counts == -2) | (counts >= min(marker or np.inf, _LARGEST_MARKER))
    return np.asarray((is_marker & np.isfinite(counts)).all(axis=0))


def why_dark(transmission: np.ndarray, floor: np.ndarray | float, has_flat: bool) -> np.ndarray:
    """Return the ``Loss`` of each ray that has too little light for a logarithm.

    ``floor`` is the dark's noise as a transmission. A dead pixel stands alone or stays dark, while
    the shadow of metal is wider and moves, or is wider still and was not in the flat.
    """
    is_dark = transmission <= np.clip(_LEAST_SIGNAL * floor, _NO_LIGHT, _OPAQUE)
    losses = np.zeros(transmission.shape, np.uint8)
    if is_dark.any():
        is_static = is_dark.mean(axis=0) >= _STATIC
        is_deep = (transmission <= _OPAQUE) & (is_static | (transmission >= _FAR_BELOW_ZERO))
        is_wide, is_wider = (
            ndimage.binary_opening(is_deep, np.ones((1, 1, width), bool)) for width in _NARROWEST
        )
        faintest = np.min(transmission, (0, 2), keepdims=True, where=transmission > 0, initial=1)
        is_shadow = np.where(is_static, is_wider & has_flat, is_wide) & (faintest < _ONE_COUNT)
        # A plate that is dark in a few views needs them all the more, as they show its faces.
        is_metal = (is_dark & is_shadow).any(axis=2, keepdims=True).mean(axis=0) > _MOST_VIEWS
        is_zero = transmission <= 0
        is_common = (is_zero & ~is_static).any(axis=2, keepdims=True).mean(axis=0) > _RARE
        losses[is_zero] = Loss.DEAD
        losses[is_zero & ~is_static & (is_common | is_shadow)] = Loss.NO_LIGHT
        losses[_with_rim(is_dark & is_shadow & is_metal, transmission)] = Loss.OPAQUE
    losses[~np.isfinite(transmission)] = Loss.DEAD
    if (is_dead := losses == Loss.DEAD).any():
        is_unlit = is_dead.mean(axis=(0, 2), keepdims=True) > _MOST_DEAD
        losses[is_dead & (is_unlit | (transmission < _FAR_BELOW_ZERO))] = Loss.NO_LIGHT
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
