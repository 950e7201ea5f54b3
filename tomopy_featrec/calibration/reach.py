"""How far a truncated sample reaches beyond the field of view, from a solve of binned views."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..angles import in_order
from ..machine.chunks import at_most
from ..machine.team import Team
from ..methods.batch import Solution
from ..operators.plan import Tuning
from ..preprocess.rows import as_whole
from ..preprocess.sinogram.coarsening import coarsened
from ..preprocess.sinogram.misfit import Fit
from ..preprocess.sinogram.sinogram import Sinogram
from .grid import LEAST_REACH, scan_geometry
from .trial_solves import solved_on_own_grids

# In radii of the field of view. There are few, so that neighbouring slices share a grid.
_REACHES = np.array([LEAST_REACH, 2, 2.5, 3, 3.5, 4, 5, 6, 7])
_COLUMNS, _VIEWS = 36, 96  # at most; they show the outline, and take a fifth of a second
_TUNING = Tuning(lam=0.06, num_iter=60)  # a heavy weight, or streaks would pass for the sample
_SMOOTHING = 2.5  # pixels, which leaves the outline and little of the streaks
_ENCLOSED = 0.9  # the share of the squared gradient that the sample's radius holds
_MARGIN = 1.15  # a grid that is 40 % too wide does no harm, but one that is 20 % too narrow does
_GROSS_MISFIT = 2.0  # sound outlines that seem to jitter stay below 1.2
_AIR = 0.05  # of the largest line integral, which the usual view has at most at its ends


def with_reach(sinogram: Sinogram) -> Sinogram:
    """Return the sinogram with its reach among its estimates, if it is truncated."""
    return with_reaches([sinogram], Team.alone())[0]


def with_reaches(sinograms: Sequence[Sinogram], team: Team) -> list[Sinogram]:
    """Return the same for several sinograms, whose outlines are solved side by side."""
    unknown = [
        row for row in sinograms if row.field_of_view.is_truncated and not row.estimates.reach
    ]
    small = [_small(row) for row in unknown]
    widest = [scan_geometry(row)._replace(is_truncated=True, reach=_REACHES[-1]) for row in small]
    outlines = solved_on_own_grids(small, widest, team, _TUNING)
    found = dict(zip(unknown, map(_as_outlined, unknown, outlines), strict=True))
    return [found.get(row, row) for row in sinograms]


def reach_of_volume(rows: Sequence[Sinogram], team: Team) -> float | None:
    """Return the reach that holds all of these rows, or None if jitter alone has truncated them."""
    reaches = [row.estimates.reach for row in with_reaches(rows, team)]
    if not any(reaches) and any(row.field_of_view.is_truncated for row in rows):
        return None
    return max(reach or LEAST_REACH for reach in reaches)


def _as_outlined(sinogram: Sinogram, outline: Solution) -> Sinogram:
    """Add the outline's reach. A sample that leaves the detector only by jitter counts as whole.

    No grid would explain those views, and the widest would take a hundred times as long.
    """
    if _only_jitters(sinogram, outline.fit):
        return replace(sinogram, estimates=as_whole(sinogram.estimates))
    reach = _REACHES[np.searchsorted(_REACHES[:-1], _MARGIN * _radius(outline))]
    return replace(sinogram, estimates=sinogram.estimates._replace(reach=float(reach)))


def _only_jitters(sinogram: Sinogram, fit: Fit | None) -> bool:
    ends = np.median(abs(sinogram.values[sinogram.used_views][:, [0, -1]]), axis=0)
    return bool(fit and fit.jitters and fit.misfit > _GROSS_MISFIT and ends.max() < _AIR)


def _small(sinogram: Sinogram) -> Sinogram:
    """Return as few and as coarse views as still show the outline."""
    width = 2 * sinogram.field_of_view.radius
    small = coarsened(sinogram, int(np.ceil(width / _COLUMNS)))
    small = small.of_views(at_most(in_order(small.theta, small.used_views), _VIEWS))
    return replace(small, raw=small.raw._replace(exposure_angle=0.0))


def _radius(outline: Solution) -> float:
    energy = scipy.ndimage.gaussian_gradient_magnitude(outline.image, _SMOOTHING) ** 2
    rings = np.bincount(
        np.hypot(*outline.plan.grid.coordinates).astype(int).ravel(), energy.ravel()
    )
    pixels = np.searchsorted(rings.cumsum(), _ENCLOSED * rings.sum())
    return float(pixels / outline.plan.geometry.radius)
