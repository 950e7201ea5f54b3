"""Views that are lost, blocked or torn, and levels that drift. Views come in order."""

import numpy as np
import scipy

from ..sinogram.noise import deviation

NEIGHBOURS = 4  # on each side; their median outvotes as many bad views in a row
_OVER_USUAL = 4.0  # times as far from its neighbours as views usually are
_LEAST_SHARE = 0.05  # of a view's own variation; a centred cylinder's views do not differ at all
_MOST_LOST = 0.3  # of the views; if more disagree, the geometry is to blame
_UNEXPLAINED = 0.3  # of the mass that a view would lose, by which its own must be off
_EMPTY, _NOISY = 0.1, 6.0  # times the usual view's contrast, and its roughness
_CHANCE = 4.0  # standard deviations


def usual_views(values: np.ndarray) -> np.ndarray:
    """Return what each view's neighbours suggest for it, column by column."""
    count = min(2 * NEIGHBOURS + 1, len(values))
    windows = np.lib.stride_tricks.sliding_window_view(values, count, axis=0)
    medians = np.sort(windows)[..., count // 2]
    return medians[np.clip(np.arange(len(values)) - count // 2, 0, len(medians) - 1)]


def stand_out(errors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the views whose errors, apart from a level, are far above the usual ones."""
    size = errors.std(axis=1)
    least = _LEAST_SHARE * np.median(values.std(axis=1))
    # What the model lacks, such as a plate that reaches far out, spoils a broad range of angles.
    nearby = scipy.ndimage.median_filter(size, 4 * NEIGHBOURS + 1, mode="mirror")
    found = size > np.maximum(_OVER_USUAL * np.maximum(nearby, np.median(size)), least)
    return found & (found.mean() <= _MOST_LOST)


def are_blank(values: np.ndarray) -> np.ndarray:
    """Mark the views that show nothing, or nothing but noise, however many follow one another."""
    spread, size = values.std(axis=1), abs(values.mean(axis=1))
    is_empty = (spread < _EMPTY * np.median(spread)) & (
        (size < _EMPTY * np.median(size)) | (spread == 0)
    )
    rough = deviation(np.diff(values, 2), axis=1)
    found = is_empty | (rough > np.maximum(_NOISY * np.median(rough), np.median(spread) / 2))
    return found & (found.mean() < 0.5)


def keep_their_mass(values: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Mark the views whose mass is right only with their ``suspect`` part.

    A foil or a facet that is seen edge-on stands out too, but it only gathers what its neighbours
    hold spread out.
    """
    mass = values.sum(axis=1, keepdims=True)
    excess = (mass - usual_views(mass))[:, 0]
    at_stake = abs(suspect.sum(axis=1))
    doubt = deviation(np.diff(mass[:, 0]))
    return (at_stake > _CHANCE * doubt) & (abs(excess) < _UNEXPLAINED * at_stake)


def drifting_levels(values: np.ndarray, noise: float) -> np.ndarray:
    """Return how the level of the air differs from view to view, or zeros if it does not."""
    views, columns = values.shape
    depth, tolerance = max(2, columns // 40), 0.01 * np.median(np.ptp(values, axis=1))
    chance, levels = noise / np.sqrt(depth), []
    for side in (values, values[:, ::-1]):
        outer, inner = side[:, :depth].mean(axis=1), side[:, depth : 2 * depth].mean(axis=1)
        # The sample slopes wherever it reaches the end, and differently in each view.
        slope = inner - outer
        if np.quantile(abs(slope - np.median(slope)), 0.9) < 4 * chance + tolerance / 2:
            levels.append(outer - np.median(outer))
    if not levels:
        return np.zeros(views)
    level = (
        np.mean(levels, axis=0) if _agree(levels, chance, tolerance) else min(levels, key=np.std)
    )
    mean = values.mean(axis=1)
    is_real = level.std() > 2 * chance + tolerance / 10 and (mean - level).std() < mean.std()
    if not is_real:
        return np.zeros(views)
    # The mean of a whole view is the calmer witness, wherever it agrees with the air.
    calm = mean - np.median(mean - level)
    return calm if (calm - level).std() < 1.5 * chance else level


def _agree(levels: list[np.ndarray], chance: float, tolerance: float) -> bool:
    return bool((levels[0] - levels[-1]).std() < 3 * chance + tolerance / 2)
