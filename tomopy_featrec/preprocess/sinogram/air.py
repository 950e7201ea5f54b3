"""Where the beam passes the sample by: the level of that air, its drift, and its extent.

Line integrals should be zero in air, but a wrong flat field gives them an offset. An end of the
detector that shows no air truncates the sample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..chance import CERTAIN, OUTSTANDING, SIGNIFICANT
from .timesteps import views_by_timestep

MOST_NOISE_BLUR = 5  # the factor by which a scintillator may have damped the finest noise
SHADOW_SMOOTHING, SMOOTHED_NOISE = 1.5, 0.43  # pixels, and the share of the noise that they leave
HALO = 0.01  # of the deepest shadow: scatter lifts the air beside a sample by up to so much

UNEVENNESS = 0.03  # of the sinogram's range, by which air may be uneven
_UNEQUAL = 3  # times that, by which both ends differ if only one of them is air
_END_SHARE = 40  # a detector's end is this fraction of its columns
_WIDER_THAN_ZINGERS = 9  # columns, in whose median a zinger does not show
_VIEWS_PER_ODD = 24  # one in so many may be off at an end: a fault, or a corner that barely leaves
_RIM_ENDS = 0.25  # the first column over the fourth, below which a rim ends on the detector
# A fine texture is no noise from this correlation between views, and this mean over its spread.
_ALIKE, _ABSORBS = 0.2, 3
_FAKING_WIDTH = 5  # pixels: the smallest part of a sample that a smooth background could pass for
_PENUMBRA = 2  # pixels beside a shadow that do not count as air
_END_SCATTER = 5  # standard deviations, by which noise alone may move a view's end off its level
# The drift of air. An end that the sample reaches has a slope that changes from view to view.
_DRIFT_TOLERANCE = 0.01  # of the usual view's range, which is allowed beside the noise
_MOST_VIEWS = 0.9  # the share of the views in which an end must keep its slope
# In standard errors of an end's level: how large a drift must be, and how closely the views' means
# must follow it to be used instead.
_LEAST_DRIFT, _MEAN_AGREES = 2, 1.5
# Columns of air resemble the detector's steadier end.
_COLUMN_TOLERANCE = 0.003  # of the sinogram's range, which is allowed beside the noise
_SAME_SCATTER = 1.6  # times that end's scatter
# The coarse shadow, in which the axis is looked for.
_SHADOW_WINDOWS = 50  # across the detector; the views are averaged over one of them
_SHADOW_RIM = 0.04  # of its peak, which the rim must have beyond the noise
_BRUSHING = 0.02  # the share of the views' ends that a whole sample may cover
# Views of air, over the scatter within a few columns: that between such blocks, and the usual peak.
_BROAD_OVER_FINE, _PEAK_OVER_FINE = 0.75, 5


class Air(NamedTuple):
    """The level of air, or None if neither end of the detector shows any."""

    level: float | None
    truncated_ends: tuple[bool, bool]  # left, right

    def subtracted(self, views: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Return the views with air at zero. A view without a ray stays zero."""
        return views - (self.level or 0.0) * measured.any(axis=1, keepdims=True)

    def within(self, volume: "Air") -> "Air":
        """Return a row's air, which is truncated only at the ends where its volume is."""
        (left, right), (any_left, any_right) = self.truncated_ends, volume.truncated_ends
        level = volume.level if self.level is None else self.level
        return Air(level, (left and any_left, right and any_right))


def find_air(views: np.ndarray, noise: float) -> Air:
    """Look at both ends of the detector, in views that were all measured."""
    tolerance = UNEVENNESS * np.ptp(views)
    left, right = (_level_at_left(side, noise, tolerance) for side in (views, views[:, ::-1]))
    if left is not None and right is not None and abs(left - right) > _UNEQUAL * tolerance + noise:
        # The inside of a tube is level too. It lies nearer to the sample's values than air does.
        left, right = (
            (None, right)
            if (left - right) * (views.mean() - (left + right) / 2) > 0
            else (left, None)
        )
    levels = [level for level in (left, right) if level is not None]
    return Air(float(np.mean(levels)) if levels else None, (left is None, right is None))


def _level_at_left(views: np.ndarray, noise: float, tolerance: float) -> float | None:
    """Return the level of the first columns, or None if they do not look like air."""
    count, columns = views.shape
    # Average only as the noise demands: the sample may begin in the second column.
    width = 3 if _END_SCATTER * noise > tolerance and columns >= 32 else 1
    step = min(end_width(columns, 3), (columns - width) // 2)
    outer, inner, innermost = (views[:, k * step :][:, :width].mean(axis=1) for k in range(3))
    level, scatter = float(np.median(outer)), _END_SCATTER * noise / np.sqrt(width)
    # A sample that reaches the end goes on inwards, as a zinger does not.
    inwards = np.median(views[:, :_WIDER_THAN_ZINGERS], axis=1)
    is_off = np.minimum(abs(outer - level), 2 * abs(inwards - level)) > max(tolerance, scatter)
    if is_off.sum() > count // _VIEWS_PER_ODD:
        return None
    # A centred cylinder looks the same in every view. Unlike an offset it slopes, and unlike a
    # stripe it goes on doing so.
    slope = min(abs((inner - outer).mean()), abs((innermost - outer).mean()) / 2)
    if min(abs(level), slope) <= max(tolerance, 2 * scatter / np.sqrt(count)):
        return level
    # A rim rises like a root, so it ends within the detector if it has fallen this far.
    first, fourth = views[:, [0, min(3, columns - 1)]].mean(axis=0)
    return 0.0 if abs(first) < _RIM_ENDS * abs(fourth) else None


def level_of_volume(rows: Sequence[Air]) -> float:
    """Return the usual level of the rows that show air, or zero if none does."""
    levels = [air.level for air in rows if air.level is not None]
    return float(np.median(levels)) if levels else 0.0


def is_truncated_in_volume(
    flags: np.ndarray, end_heights: np.ndarray, has_sample: np.ndarray, scale: float
) -> bool:
    """Tell whether the rows that ``flags`` calls truncated make their volume so.

    ``end_heights`` says how far each row's ends lie from the volume's air. Among thousands of rows
    chance alone flags one, so the next row must agree, unless the sample is only one row thick.
    """
    flags = flags & (end_heights > UNEVENNESS * scale)
    beside = np.pad(has_sample, 1)
    is_alone = has_sample & ~beside[:-2] & ~beside[2:]
    return bool((flags[1:] & flags[:-1]).any() or (flags & is_alone).any())


def find_drift(views: np.ndarray, noise: float) -> np.ndarray:
    """Return how the level of air differs from view to view, or zeros if it does not."""
    count, columns = views.shape
    width = end_width(columns, 2)
    tolerance = _DRIFT_TOLERANCE * np.median(np.ptp(views, axis=1))
    chance, levels = noise / np.sqrt(width), []
    for side in (views, views[:, ::-1]):
        outer, inner = side[:, :width].mean(axis=1), side[:, width : 2 * width].mean(axis=1)
        slope = inner - outer
        change = np.quantile(abs(slope - np.median(slope)), _MOST_VIEWS)
        if change < OUTSTANDING * chance + tolerance / 2:
            levels.append(outer - np.median(outer))
    if not levels:
        return np.zeros(count)
    ends_agree = (levels[0] - levels[-1]).std() < SIGNIFICANT * chance + tolerance / 2
    level = np.mean(levels, axis=0) if ends_agree else min(levels, key=np.std)
    mean = views.mean(axis=1)
    is_clear = level.std() > _LEAST_DRIFT * chance + tolerance / 10
    if not (is_clear and (mean - level).std() < mean.std()):
        return np.zeros(count)
    # The mean of a whole view has less noise than its ends, so it serves if it agrees with them.
    from_mean = mean - np.median(mean - level)
    return from_mean if (from_mean - level).std() < _MEAN_AGREES * chance else level


def air_columns(views: np.ndarray, noise: float) -> np.ndarray:
    """Mark the columns that have the level and the scatter of the detector's steadier end."""
    level, scatter = views.mean(axis=0), views.std(axis=0)
    slack = _COLUMN_TOLERANCE * np.ptp(views)
    end = min(slice(3), slice(-3, None), key=lambda part: scatter[part].mean())
    usual = scatter[end].mean()
    if usual > MOST_NOISE_BLUR * noise + slack:
        return np.zeros(level.size, bool)  # both ends truncate the sample
    same_level = abs(level - level[end].mean()) < slack + OUTSTANDING * usual / np.sqrt(len(views))
    return same_level & (scatter < slack + _SAME_SCATTER * usual)


def air_rays(views: np.ndarray, measured: np.ndarray, noise: float) -> np.ndarray:
    """Mark the measured rays that met nothing, in positive views whose air is at zero."""
    smooth = scipy.ndimage.gaussian_filter1d(views, SHADOW_SMOOTHING, mode="nearest")
    is_air = smooth < SIGNIFICANT * SMOOTHED_NOISE * noise + HALO * smooth.max()
    return scipy.ndimage.minimum_filter1d(is_air & measured, 2 * _PENUMBRA + 1)


class Shadow(NamedTuple):
    """Smoothed views, the level at their ends, and the columns that the sample ever covers.

    ``columns`` is None if the sample reaches an end of the detector.
    """

    smooth: np.ndarray
    level: float
    columns: range | None


def find_shadow(views: np.ndarray, noise: float) -> Shadow | None:
    """Return where the sample lies, coarsely and for any sign, or None if there is no sample.

    This suits the search for the axis, which may ignore a sample that only brushes an end.
    """
    width = max(3, views.shape[1] // _SHADOW_WINDOWS)
    ends = [width // 2, -1 - width // 2]
    smooth = scipy.ndimage.uniform_filter1d(scipy.ndimage.median_filter(views, (1, 3)), width)
    levels = np.median(smooth[:, ends], axis=0)
    contrast = abs(smooth - levels.min())
    height, ripple = contrast.max(), noise / np.sqrt(width)
    if height <= CERTAIN * ripple + 1e-6 * abs(smooth).max():
        return None
    is_shadow = contrast > _SHADOW_RIM * height + OUTSTANDING * ripple
    covered = np.flatnonzero(is_shadow.any(axis=0))
    is_whole = is_shadow[:, ends].mean() < _BRUSHING
    return Shadow(smooth, levels.mean(), range(covered[0], covered[-1] + 1) if is_whole else None)


def end_width(columns: int, least: int) -> int:
    """Return how many columns make up an end of the detector."""
    return max(least, columns // _END_SHARE)


def detector_ends(frames: np.ndarray) -> np.ndarray:
    """Return the columns at the left and the right end, on a new first axis.

    Without a flat field, they are all that tells how bright the beam is.
    """
    width = end_width(frames.shape[-1], 1)
    return np.array([frames[..., :width], frames[..., -width:]])


def always_shows_air(
    views: np.ndarray,
    is_used: np.ndarray,
    timesteps: np.ndarray | None,
    noise: float,
    spots: float = 1,
) -> bool:
    """Tell whether the views in use show no sample, not even in a single time step.

    Their peaks may be ``spots`` times as high as those of noise.
    """
    spans = views_by_timestep(timesteps).values()
    steps = (views[span][is_used[span]] for span in spans if is_used[span].any())
    return all(_shows_only_air(own, noise, spots) for own in steps)


def _shows_only_air(views: np.ndarray, noise: float, spots: float) -> bool:
    """Tell whether the views show no sample, allowing for stripes, zingers and a drifting beam.

    A sample stands out of the noise, as a peak in most views or as a broad shadow. One that fills
    the detector with fine texture absorbs, and looks alike in neighbouring views.
    """
    centred = views - views.mean(axis=1, keepdims=True)
    spread, width = np.median(centred.std(axis=1)), min(16, max(8, views.shape[1] // 4))
    if views.shape[1] < 2 * width or spread > MOST_NOISE_BLUR * noise:
        return False
    moving = centred - centred.mean(axis=0)
    is_alike = (moving[1:] * moving[:-1]).sum() > _ALIKE * (moving**2).sum()
    if is_alike and views.mean() > _ABSORBS * spread:
        return False
    blocks = centred[:, : centred.shape[1] // width * width].reshape(len(views), -1, width)
    broad, fine = blocks.mean(axis=2).std(), np.median(blocks.std(axis=2))
    peak = np.median(abs(centred).max(axis=1))
    return bool(broad <= _BROAD_OVER_FINE * fine and peak <= spots * _PEAK_OVER_FINE * fine)


def step_of_wrong_sign(views: np.ndarray, noise: float) -> float:
    """Return the step in the density that a background could fake, if the sample has one sign.

    What lies on the other side of air is then an error, and as much may lie on the sample's side.
    That counts by how much of the row it makes up.
    """
    smooth = scipy.ndimage.uniform_filter1d(views, _FAKING_WIDTH)
    low, high = np.maximum(0, np.quantile(smooth, [0.01, 0.99]) * [-1, 1] - noise)
    return float(min(low, high) ** 2 / (max(low, high) + 1e-30) / _FAKING_WIDTH)
