"""Where the solve of a truncated sample starts: from the uniform disc that fits its views best.

From zero, the views' broad curvature is explained soonest by a false rim around the field of view,
and the reweighted prior then holds on to that.
"""

import numpy as np
from scipy import optimize

from ...machine.devices import Array
from ...machine.memory import aligned_zeros
from ..batch import Batch
from .planning import sample_of
from .views import WeightedViews

_MOST_VIEWS, _MOST_RAYS = 24, 48  # a disc has four unknowns, so a few rays are enough
_LEVEL_SHARE = 0.1  # a view's level tells radius from density, but may be an offset
_FIRST_RADII = 1.03, 1.12, 1.3, 1.5, 2, 2.5, 3, 4, 5, 6  # the fit begins at the best of these
_LEAST_RADIUS = 0.7  # like those, in radii of the field of view
_MOST_EVALUATIONS = 12  # the disc is only a start


def starting_images(batch: Batch, views: WeightedViews) -> Array:
    beam = batch.grid.beam  # a disc's views are those of a parallel beam, or nearly of a fan
    if not batch.plans[0].geometry.is_truncated or (beam and (beam.lamino_angle or beam.vectors)):
        return batch.new_images()
    images = aligned_zeros(batch.shape)
    right, up = batch.grid.coordinates
    widest = min(batch.grid.rows, batch.grid.columns) / 2 - 1

    def draw(lane: int) -> None:
        field = batch.sinograms[lane].field_of_view
        if not field.is_truncated:
            return
        own = views.values[..., lane], views.weights[..., lane]
        level_share = _LEVEL_SHARE * sample_of(batch.plans[lane]).level_is_known
        x, y, radius, density = _fitted_disc(
            *own, batch.grid.theta, field.radius, widest, level_share
        )
        disc = np.clip(radius + 0.5 - np.hypot(right - x, up - y), 0, 1)
        images[..., lane - batch.slices.start] = density * disc

    batch.team.map(draw, batch.slices)
    return batch.team.device.put(images)


def _fitted_disc(
    views: np.ndarray,
    ray_weights: np.ndarray,
    theta: np.ndarray,
    field_radius: float,
    widest: float,
    level_share: float,
) -> tuple[float, float, float, float]:
    """Return x, y, radius and density. ``level_share`` weights each view's mean in the fit."""
    bins = views.shape[1]
    some = slice(None, None, -(-len(views) // _MOST_VIEWS))
    rays = np.unique(np.linspace(2, bins - 3, _MOST_RAYS).round().astype(int).clip(0, bins - 1))
    weights, angle = ray_weights[some, rays].astype(float), theta[some, None]

    def levelled(values: np.ndarray) -> np.ndarray:
        mean = (weights * values).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-9)
        return (weights * (values - (1 - level_share) * mean)).ravel()

    given = levelled(views[some, rays])

    def fit(disc: np.ndarray) -> tuple[float, np.ndarray]:
        x, y, radius = field_radius * disc
        offset = rays - (bins - 1) / 2 - x * np.cos(angle) - y * np.sin(angle)
        chords = levelled(2 * np.sqrt(np.maximum(radius**2 - offset**2, 0)))
        density = max(0.0, chords @ given / (chords @ chords + 1e-30))
        return density, given - density * chords

    most = max(widest / field_radius, _FIRST_RADII[0])
    starts = [np.array([0, 0, min(radius, most)]) for radius in _FIRST_RADII]
    first = min(starts, key=lambda disc: float(np.linalg.norm(fit(disc)[1])))
    limits = [-most / 3, -most / 3, _LEAST_RADIUS], [most / 3, most / 3, most]
    disc = optimize.least_squares(
        lambda d: fit(d)[1], first, bounds=limits, max_nfev=_MOST_EVALUATIONS
    ).x
    disc[2] = min(disc[2], widest / field_radius - max(abs(disc[:2])))
    x, y, radius = field_radius * disc
    return x, y, radius, fit(disc)[0]
