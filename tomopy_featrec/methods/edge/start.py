"""Where the solve of an overhanging sample starts: from the uniform disc that fits its views best.

From zero, the views' broad curvature is explained soonest by a false rim around the field of view,
and the prior then holds on to that.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import optimize

from ..batch import Batch
from .data import EdgeData

_MOST_VIEWS, _MOST_RAYS = 24, 48  # a disc has four unknowns, so a few rays are enough
_LEVEL_SHARE = 0.1  # a view's level tells radius from density, but may be an offset
# The views' curvature gives a share of the density that their level gives. Below the first number
# that shows a bath; pores in the middle flatten the views as well, so it is only partly believed.
_BATH, _LEAST_SHARE, _TRUST_IN_CURVATURE = 0.75, 0.02, 0.3
_WIDEST = 1.5  # of the field of view
_FIRST_RADII, _AT_THE_LIMIT = (1.03, 1.12, 1.3, _WIDEST), 0.99


def starting_image(
    batch: Batch, data: EdgeData, has_level: Sequence[bool]
) -> tuple[np.ndarray, list[bool]]:
    """Return the image, and for each slice whether its zero is still that of the density."""
    image, keeps_level = batch.new_images(), list(has_level)
    if not batch.is_truncated:
        return image, keeps_level
    geometry = batch.geometry
    up = (geometry.rows - 1) / 2 - np.arange(geometry.rows)[:, None]
    right = np.arange(geometry.columns) - (geometry.columns - 1) / 2
    widest = min(geometry.rows, geometry.columns) / 2 - 1

    def draw(index: int) -> None:
        sinogram = batch.sinograms[index]
        if sinogram.is_truncated:
            views = data.values[..., index], data.trust[..., index]
            fit = partial(_fitted_disc, *views, geometry.theta, sinogram.radius, widest)
            x, y, radius, density = fit(_LEVEL_SHARE * has_level[index])
            limit = _AT_THE_LIMIT * min(widest, _WIDEST * sinogram.radius)
            if radius + max(abs(x), abs(y)) > limit:
                # What the grid cannot hold adds to the level, as the water of a bath does.
                share = max(fit(0)[3] / (density + 1e-30), _LEAST_SHARE)
                if share < _BATH:
                    density, keeps_level[index] = density * share**_TRUST_IN_CURVATURE, False
            image[..., index] = density * np.clip(radius + 0.5 - np.hypot(right - x, up - y), 0, 1)

    batch.team.map(draw, range(len(batch.sinograms)))
    return image, keeps_level


def _fitted_disc(
    views: np.ndarray,
    trust: np.ndarray,
    theta: np.ndarray,
    seen: float,
    widest: float,
    level_share: float,
) -> tuple[float, float, float, float]:
    """Return x, y, radius and density."""
    bins = views.shape[1]
    some = slice(None, None, -(-len(views) // _MOST_VIEWS))
    rays = np.unique(np.linspace(2, bins - 3, _MOST_RAYS).round().astype(int).clip(0, bins - 1))
    weights, angle = trust[some, rays].astype(float), theta[some, None]

    def levelled(values: np.ndarray) -> np.ndarray:
        mean = (weights * values).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-9)
        return (weights * (values - (1 - level_share) * mean)).ravel()

    given = levelled(views[some, rays])

    def fit(disc: np.ndarray) -> tuple[float, np.ndarray]:
        offset = rays - (bins - 1) / 2 - seen * (disc[0] * np.cos(angle) + disc[1] * np.sin(angle))
        chords = levelled(2 * np.sqrt(np.maximum((seen * disc[2]) ** 2 - offset**2, 0)))
        density = max(0.0, chords @ given / (chords @ chords + 1e-30))
        return density, given - density * chords

    starts = [np.array([0, 0, radius]) for radius in _FIRST_RADII]
    first = min(starts, key=lambda disc: float(np.linalg.norm(fit(disc)[1])))
    limits = [-0.5, -0.5, 0.7], [0.5, 0.5, _WIDEST]
    disc = optimize.least_squares(lambda d: fit(d)[1], first, bounds=limits, max_nfev=12).x
    disc[2] = min(disc[2], widest / seen - max(abs(disc[:2])))
    x, y, radius = seen * disc
    return x, y, radius, fit(disc)[0]
