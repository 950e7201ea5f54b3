"""Views that are blank, blocked or torn. Views come in the order of their angles."""

import numpy as np
import scipy

from ..chance import OUTSTANDING
from ..sinogram.binning import binned
from ..sinogram.noise import robust_std

_NEIGHBOURS = 4  # on each side; their median is right despite as many bad views in a row
_OVER_USUAL = 4.0  # a bad view is so many times as far from its neighbours as views usually are
_LEAST_SHARE = 0.05  # of a view's own variation; a centred cylinder's views do not differ at all
_MOST_BAD = 0.3  # of the views; if more disagree, the geometry is to blame
_MASS_TOLERANCE = 0.3  # of the mass in doubt, within which a view's own mass counts as right
_BLANK, _NOISY = 0.1, 6.0  # times the usual view's contrast, and its roughness
_JUMP = 2.5  # the step from a good view to a bad one, over the step between the good ones beside it
_MOST_BANDS = 128  # of columns, in which views are compared
# Of a bad view's distance to the nearest good one. If it is predicted better, it is taken back.
_UNPREDICTED_SHARE = 0.4


def find_bad_views(views: np.ndarray) -> np.ndarray:
    """Mark the views that are blank, or far from their neighbours."""
    bands = binned(views, -(-views.shape[1] // _MOST_BANDS))
    levelled = bands - bands[:, [0, -1]].min(axis=1, keepdims=True)
    errors = levelled - _median_of_neighbours(levelled)
    # The first and last views have their neighbours on one side, and so differ more from them.
    inner = np.arange(len(views)).clip(_NEIGHBOURS, len(views) - 1 - _NEIGHBOURS)
    leeway = 1 + abs(np.arange(len(views)) - inner)[:, None]
    is_far = _have_large_errors(errors / leeway, bands) & ~keep_their_mass(levelled, abs(errors))
    return are_blank(views) | _begin_abruptly(is_far, bands)


def unpredicted_views(
    views: np.ndarray,
    predicted: np.ndarray,
    errors: np.ndarray,
    usable: np.ndarray,
    was_bad: np.ndarray,
) -> np.ndarray:
    """Mark the bad views anew, given a solve without those that ``was_bad`` marks."""
    is_bad = _have_large_errors(np.where(usable | was_bad[:, None], errors, 0), predicted)
    is_bad = _begin_abruptly(is_bad & ~was_bad, views) | is_bad & was_bad
    good = np.flatnonzero(~was_bad)
    nearest = good[np.minimum(np.searchsorted(good, np.arange(len(views))), good.size - 1)]
    distance = np.nan_to_num(views - views[nearest], posinf=0, neginf=0).std(axis=1)
    return is_bad & (~was_bad | (errors.std(axis=1) > _UNPREDICTED_SHARE * distance))


def are_blank(views: np.ndarray) -> np.ndarray:
    """Mark the views that show nothing, or nothing but noise, however many follow one another."""
    spread, size = views.std(axis=1), abs(views.mean(axis=1))
    is_flat = spread < _BLANK * np.median(spread)
    is_empty = is_flat & ((size < _BLANK * np.median(size)) | (spread == 0))
    roughness = robust_std(np.diff(views, 2), axis=1)
    is_noise = roughness > np.maximum(_NOISY * np.median(roughness), np.median(spread) / 2)
    found = is_empty | is_noise
    return found & (found.mean() < 0.5)


def keep_their_mass(views: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Mark the views whose sum, their mass, is right only with their ``suspect`` part.

    A foil or a facet that is seen edge-on stands out like a fault, but it only gathers in one place
    what the neighbouring views hold spread out.
    """
    mass, in_doubt, every = views.sum(axis=1), abs(suspect.sum(axis=1)), np.arange(len(views))
    # Suspect views are no reference for each other, as long as there are enough other views.
    sound = every[in_doubt == 0] if np.sum(in_doubt == 0) > 2 * _NEIGHBOURS else every
    excess = mass - np.interp(every, sound, _median_of_neighbours(mass[sound, None])[:, 0])
    scatter = robust_std(np.diff(mass[sound]))
    return (in_doubt > OUTSTANDING * scatter) & (abs(excess) < _MASS_TOLERANCE * in_doubt)


def _begin_abruptly(suspects: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Keep the runs of suspects that are entered or left by a jump.

    A plate that is wider than the detector keeps no mass, but turns edge-on step by step.
    """
    steps = np.pad(np.nan_to_num(np.diff(views, axis=0)).std(axis=1), 2)
    kept = suspects.copy()
    for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(suspects)[0]):
        jumps, beside = steps[[run.start + 1, run.stop + 1]], steps[[run.start, run.stop + 2]]
        kept[run] = (jumps > _JUMP * beside).any()
    return kept


def _median_of_neighbours(views: np.ndarray) -> np.ndarray:
    count = min(2 * _NEIGHBOURS + 1, len(views))
    windows = np.lib.stride_tricks.sliding_window_view(views, count, axis=0)
    medians = np.sort(windows)[..., count // 2]
    return medians[np.clip(np.arange(len(views)) - count // 2, 0, len(medians) - 1)]


def _have_large_errors(errors: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Mark the views whose errors, apart from an offset, are far above the usual ones."""
    size = errors.std(axis=1)
    least = _LEAST_SHARE * np.median(views.std(axis=1))
    # What the model lacks, such as a plate that reaches far out, spoils a broad range of angles.
    nearby = scipy.ndimage.median_filter(size, 4 * _NEIGHBOURS + 1, mode="mirror")
    found = size > np.maximum(_OVER_USUAL * np.maximum(nearby, np.median(size)), least)
    return found & (found.mean() <= _MOST_BAD)
