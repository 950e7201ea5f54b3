"""Trial solves of a few sinograms, which only ask how well the views fit together."""

from collections.abc import Sequence

import numpy as np

from ..machine.team import Team
from ..projectors import PROJECTORS
from ..sinogram.fit import Fit
from ..sinogram.slices import Sinogram
from . import METHODS
from .batch import Batch, Tuning
from .grid import Extent, geometry_for


def trial_batch(sinograms: Sequence[Sinogram], extent: Extent, tuning: Tuning, team: Team) -> Batch:
    geometry = geometry_for(extent, METHODS["edge"], (extent.columns, extent.columns))
    # So few projections repay no matrix, and their result must not depend on the budget.
    projector = PROJECTORS["simd"](geometry, 1, 0).build(team)
    return Batch(sinograms, projector, tuning, lambda *_: None, extent.is_truncated)


def fits_of(sinograms: Sequence[Sinogram], tuning: Tuning, team: Team) -> list[Fit | None]:
    """Return the fit of each of these sinograms, which share their angles. Air has none."""
    from .edge.solve import solve_once

    radius, is_truncated = np.max([(one.radius, one.is_truncated) for one in sinograms], axis=0)
    extent = Extent(tuple(sinograms[0].theta), sinograms[0].columns, radius, bool(is_truncated))
    return [one.solve.fit for one in solve_once(trial_batch(sinograms, extent, tuning, team))]
