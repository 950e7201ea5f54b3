"""The sample's outline, as an ellipse through the ends of its shadows."""

from typing import NamedTuple

import numpy as np
import scipy

from ...angles import in_order
from ..chance import CERTAIN
from .air import HALO, SHADOW_SMOOTHING, SMOOTHED_NOISE
from .sinogram import Sinogram

_MEASURED = 0.95  # of a shadow; the rest may be zingers and dead pixels
_FEWEST_VIEWS = 8  # an ellipse has three unknowns in the widths, and must be able to fail
_INDEPENDENT_VIEWS = 12  # at most: the bumps of an outline are alike in close views
_ROUGHNESS = 0.1, 0.002  # pixels, and radii, by which a turned or drawn rod misses an ellipse
_SCATTERS = 6  # an ellipse misses the outline in the wedge by so many times its measured misses
_MOST_DISAGREEMENT = 1.3  # between the elongation of the outline and that of the mass


class Outline(NamedTuple):
    """An ellipse: its shadow at θ has the squared half width ``widths · (1, cos 2θ, sin 2θ)``."""

    x: float
    y: float
    widths: np.ndarray
    slack: float  # pixels by which the sample may exceed it

    def beyond(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return about how many pixels beyond its slack these points lie; negative inside."""
        mean, even, odd = self.widths
        (xx, xy), (_, yy) = np.linalg.inv([[mean + even, odd], [odd, mean - even]]).tolist()
        dx, dy = x - self.x, y - self.y
        u, v = xx * dx + xy * dy, xy * dx + yy * dy
        radius = np.sqrt(u * dx + v * dy)
        return (radius - 1) * (radius + 1e-9) / (np.hypot(u, v) + 1e-9) - self.slack


def outline_of(sinogram: Sinogram, sign: float) -> Outline | None:
    """Return the ellipse that casts the sample's shadows, or None if the views contradict one.

    ``sign`` makes the views positive. At a limited angle, two corners can cast the shadows of a
    thin ellipse, and a longer sample those of a round one. The second moments of the views depend
    on the whole sample, and so expose both.
    """
    theta, left, right, variances = _shadows(sinogram, sign)
    if theta.size < _FEWEST_VIEWS:
        return None
    turn, double = (np.stack([np.cos(k * theta), np.sin(k * theta)], axis=1) for k in (1, 2))
    fitted = np.linalg.pinv(design := np.column_stack([np.ones(theta.size), double]))
    widths = fitted @ ((right - left) / 2) ** 2
    middle = np.linalg.lstsq(turn, (left + right) / 2, rcond=None)[0]
    if widths[0] <= np.hypot(*widths[1:]) or variances.min() <= 0:
        return None

    unseen = np.array([1, *(-double.mean(axis=0) / np.hypot(*double.mean(axis=0)))])
    expected = unseen @ widths * variances.mean() / (design @ widths).mean()
    if not _MOST_DISAGREEMENT**-2 < unseen @ fitted @ variances / expected < _MOST_DISAGREEMENT**2:
        return None
    half = np.sqrt(design @ widths)
    misses = np.array([right - turn @ middle - half, turn @ middle - left - half])
    scatter, noise = misses.std(), np.diff(misses).std() / np.sqrt(2)
    if scatter > np.hypot(noise, _ROUGHNESS[0] + _ROUGHNESS[1] * half.mean()):
        return None

    gain = np.linalg.norm(unseen @ fitted) * np.sqrt(max(1, theta.size / _INDEPENDENT_VIEWS))
    error = scatter * gain * half.mean() / np.sqrt(unseen @ widths)
    slack = np.hypot(error, _SCATTERS * scatter) - SHADOW_SMOOTHING  # which has widened the shadows
    return Outline(float(middle[0]), float(middle[1]), widths, float(slack))


def _shadows(sinogram: Sinogram, sign: float) -> tuple[np.ndarray, ...]:
    """Return in order the angle, both ends and the variance of each shadow that was measured."""
    order = in_order(sinogram.theta, sinogram.used_views)
    views, place = (
        sign * sinogram.values[order],
        np.arange(sinogram.columns) + 0.5 - sinogram.center,
    )
    smooth = scipy.ndimage.gaussian_filter1d(views, SHADOW_SMOOTHING, mode="nearest")
    level = CERTAIN * SMOOTHED_NOISE * sinogram.noise + 2 * HALO * smooth.max()
    left = place[0] + _first_crossing(smooth, level)
    right = place[-1] - _first_crossing(smooth[:, ::-1], level)
    inside = (place >= left[:, None] - 1) & (place <= right[:, None] + 1)
    seen = (inside & sinogram.usable[order]).sum(axis=1) > _MEASURED * inside.sum(axis=1)
    mass = (views * inside)[seen]
    mass /= mass.sum(axis=1, keepdims=True)
    variances = mass @ place**2 - (mass @ place) ** 2
    return sinogram.theta[order][seen], left[seen], right[seen], variances


def _first_crossing(views: np.ndarray, level: float) -> np.ndarray:
    """Return the index, with its fraction, at which each view rises above the level, or NaN."""
    first = (views > level).argmax(axis=1)
    below, above = (views[np.arange(len(views)), first - k] for k in (1, 0))
    return np.where(first > 0, first - (above - level) / np.maximum(above - below, 1e-30), np.nan)
