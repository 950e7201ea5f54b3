"""The length of Paganin's filter, from the bright fringe in the air beside a sample.

With the right length L that air comes out flat. The filter's tail is exp(-x / L), so the absorption
from the air inwards then sums to zero under that weight. This holds for any shape and blur, and for
the mean of many views however they are shifted. It gives the length of the outermost material.
"""

import numpy as np
import scipy

from ..chance import CERTAIN, OUTSTANDING
from ..sinogram.air import find_air
from ..sinogram.gaps import fill_excluded
from ..sinogram.noise import difference_noise, robust_std
from .paganin import DEEPEST

MOST_ROWS = 16  # that are worth reading

_LENGTHS = np.geomspace(0.5, 100, 400)  # pixels
_SMOOTHING = 5.0, 0.6  # across rows and columns; a fringe and its dark twin must not cancel
_SHADOW = 0.1  # it begins at this share of its depth
_END, _AIR = 3, 8  # columns that give the level of air: at the least, and at most
_FEWEST_SIDES, _FEWEST_COLUMNS = 6, 32
_FAINTEST = 0.04  # of the shadow, by which a fringe is brighter than the air
_OVER_CHANCE = 2.0  # times the noise, which can fake about half as much
_FOOT = 0.1  # of the fringe's height, where it ends


def fringe_length(frames: np.ndarray, measured: np.ndarray, least: float = 0.0) -> float | None:
    """Return the length for line integrals ``(views, rows, columns)``, or 0 if they have no fringe.

    None says that no air shows beside a sample. A fringe counts if it has the share ``least`` of
    the shadow just within the rim.
    """
    rows = np.flatnonzero(measured.any(axis=(0, 2)))
    frames, measured = frames[:, rows], measured[:, rows]
    used = np.flatnonzero(np.all(measured.any(axis=2), axis=1))
    if not rows.size or 2 * used.size < _FEWEST_SIDES or frames.shape[2] < _FEWEST_COLUMNS:
        return None
    filled = np.where(measured, frames, 0)[used].astype(np.float32)
    for at in np.flatnonzero(~measured[used].all(axis=(1, 2))):
        filled[at] = fill_excluded(filled[at], measured[used[at]])
    if abs(filled).max() > DEEPEST:
        return None
    absorption, views = -np.expm1(-filled), filled.mean(axis=1)
    noise = max(difference_noise(views, 2), difference_noise(views[:, [0, -1]], 2, along=0))
    truncated_ends = find_air(views, noise).truncated_ends
    if all(truncated_ends):
        return None
    sides = zip((absorption, absorption[..., ::-1]), truncated_ends, strict=True)
    from_air = np.concatenate([side for side, is_truncated in sides if not is_truncated])
    length = _length_of_sides(from_air, least)
    if length and rows.size > MOST_ROWS // 2:
        # Bright spots in the air look like a fringe, but do not go on from row to row.
        lasting = scipy.ndimage.median_filter(from_air, (1, MOST_ROWS // 2 - 1, 1), mode="mirror")
        return length if length / 2 < _length_of_sides(lasting, least / 2) < 2 * length else 0.0
    return length


def _length_of_sides(absorption: np.ndarray, least: float) -> float:
    rims = _aligned_rims(absorption)
    return _length_of_rim(*rims, least) if len(rims[0]) >= _FEWEST_SIDES else 0.0


def _aligned_rims(absorption: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each view's mean row, with the left end of its shadow moved to the middle column.

    Also return the noise under which that end was looked for, as it can fake a fringe of its size.
    """
    columns = absorption.shape[2]
    levelled = absorption - np.median(absorption[..., :_END])
    smooth = abs(scipy.ndimage.gaussian_filter(levelled, (0, *_SMOOTHING)))
    noise = float(robust_std(smooth[..., : 2 * _END]))
    least = max(OUTSTANDING * noise, _SHADOW * np.median(smooth.max((1, 2))))
    starts = (smooth > least).argmax(axis=2)
    places = starts[..., None] + np.arange(columns) - columns // 2
    # Beyond the detector's end its first columns repeat, which hold no more noise than others.
    places = np.where(places < 0, places % _END, np.minimum(places, columns - 1))
    has_rim = starts >= _END
    sums = (np.take_along_axis(levelled, places, 2) * has_rim[..., None]).sum(axis=1)
    counts = has_rim.sum(axis=1)
    return sums[counts > 0] / counts[counts > 0, None], noise


def _length_of_rim(profiles: np.ndarray, noise: float, share: float) -> float:
    rim, middle = profiles.mean(axis=0), profiles.shape[1] // 2
    # Scatter darkens the air towards the sample, so the fringe is compared with the air before it.
    before = np.array([np.median(rim[max(0, k - 2 * _AIR) : k + 1]) for k in range(middle + _AIR)])
    brightest = int((rim[: before.size] - before).argmin())
    height = before[brightest] - rim[brightest]
    foot = np.flatnonzero(rim[:brightest] > before[brightest] - _FOOT * height).max(initial=0)
    if foot < _END:
        return 0.0
    air = profiles[:, max(0, foot - _AIR) : foot].mean(axis=1, keepdims=True)
    inwards = profiles[:, foot:] - air
    fringe = -inwards[:, brightest - foot]
    # A faint fringe begins the shadow in only some views, so its place differs by a column or two.
    scatter = inwards[:, : brightest - foot + 2].min(axis=1).std()
    least = max(CERTAIN * scatter / np.sqrt(fringe.size), _FAINTEST * np.ptp(rim))
    least = max(least, share * (rim[brightest:][: _AIR + 1].max() - before[brightest]))
    sums = np.exp(-np.arange(inwards.shape[1]) / _LENGTHS[:, None]) @ inwards.mean(axis=0)
    crossings = np.flatnonzero((sums[:-1] < 0) & (sums[1:] >= 0))
    stripes = rim[max(0, foot - 2 * _AIR) : foot].std()
    if fringe.mean() < max(least, _OVER_CHANCE * noise, CERTAIN * stripes) or not crossings.size:
        return 0.0
    return round(float(_LENGTHS[crossings[-1]]), 2)
