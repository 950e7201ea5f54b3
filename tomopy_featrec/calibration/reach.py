"""How far a truncated sample reaches beyond the field of view, from a solve of binned views."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..machine.team import Team
from ..methods import METHODS
from ..plan import Tuning
from ..sinogram.angles import in_order
from ..sinogram.binning import at_most
from ..sinogram.coarsening import coarsened
from ..sinogram.sinogram import Sinogram
from .grid import scan_geometry
from .plans import trial_batch, with_completed_plans

# In radii of the field of view. There are few, so that neighbouring slices share a grid.
_REACHES = np.array([1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7])
_COLUMNS, _VIEWS = 36, 96  # at most; they show the outline, and take a fifth of a second
_TUNING = Tuning(lam=0.06, num_iter=60)  # a heavy weight, or streaks would pass for the sample
_SMOOTHING = 2.5  # pixels, which leaves the outline and little of the streaks
_ENCLOSED = 0.9  # the share of the squared gradient that the sample's radius holds
_MARGIN = 1.15  # a grid that is 40 % too wide does no harm, but one that is 20 % too narrow does


def with_reach(sinogram: Sinogram) -> Sinogram:
    """Return the sinogram with its reach among its estimates, if it is truncated."""
    if sinogram.estimates.reach or not sinogram.field_of_view.is_truncated:
        return sinogram
    return replace(sinogram, estimates=sinogram.estimates._replace(reach=_reach(sinogram)))


def reach_of_volume(rows: Sequence[Sinogram], team: Team) -> float:
    """Return the reach that holds all of these rows."""
    return max(row.estimates.reach or _REACHES[0] for row in team.map(with_reach, rows))


def _reach(sinogram: Sinogram) -> float:
    wanted = _MARGIN * _radius(sinogram)
    return float(_REACHES[np.searchsorted(_REACHES[:-1], wanted)])


def _radius(sinogram: Sinogram) -> float:
    width = 2 * sinogram.field_of_view.radius
    small = coarsened(sinogram, int(np.ceil(width / _COLUMNS)))
    views = at_most(in_order(small.theta, small.used_views), _VIEWS)
    small = small.of_views(views)
    small = replace(small, raw=small.raw._replace(exposure_angle=0.0))
    geometry = scan_geometry(small)._replace(is_truncated=True, reach=_REACHES[-1])
    batch = with_completed_plans(trial_batch([small], Team(), _TUNING, geometry))
    ((solution,),) = METHODS["edge"].solve(batch, ())
    energy = scipy.ndimage.gaussian_gradient_magnitude(solution.image, _SMOOTHING) ** 2
    rings = np.bincount(np.hypot(*batch.grid.coordinates).astype(int).ravel(), energy.ravel())
    return float(np.searchsorted(rings.cumsum(), _ENCLOSED * rings.sum()) / geometry.radius)
