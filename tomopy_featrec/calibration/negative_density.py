"""Whether a slab's bounds hide a negative density, such as that of a bubble in water.

With a missing wedge, a bounded solve can explain a bubble by bright streaks beside it, and then
hardly goes negative once it may. So a few doubtful rows are solved as slices with bounds and
without, and the views choose.
"""

from collections.abc import Sequence

import numpy as np

from ..machine.chunks import chunks
from ..methods.batch import Batch, Solution
from ..methods.edge.planning import wedge_share
from ..operators.plan import Tuning
from .trial_solves import solved_on_own_grids

_OVER_USUAL_MISFIT = 1.15  # the rows of a small bubble have 1.25 and more
_TRIED_AT_ONCE = 4  # rows, which are all that a sound slab pays for
_BETTER_FIT = 0.975  # without bounds; sound slices have 0.99 and more, and bubbles up to 0.97


def refutes_bounds(free: Solution, bounded: Solution) -> bool:
    return bool(free.fit and bounded.fit and free.fit.misfit < _BETTER_FIT * bounded.fit.misfit)


def hidden_negative_lanes(batch: Batch, solutions: Sequence[Solution]) -> list[int]:
    """Try the most doubtful lanes first, and further ones only as long as some go negative."""
    if not wedge_share(batch.plans[0].geometry):
        return []
    negative: list[int] = []
    for lanes in chunks(_doubtful_lanes(solutions), _TRIED_AT_ONCE):
        sinograms = [batch.sinograms[k] for k in lanes]
        geometries = [batch.plans[k].geometry for k in lanes]
        both = (
            solved_on_own_grids(sinograms, geometries, batch.team, Tuning(bounds=bounds))
            for bounds in (False, True)
        )
        found = [k for k, *pair in zip(lanes, *both, strict=True) if refutes_bounds(*pair)]
        if not found:
            break
        negative += found
    return negative


def _doubtful_lanes(solutions: Sequence[Solution]) -> list[int]:
    """Return the bounded lanes that went a little negative, or fit worse than the others."""
    misfits = {k: own.fit.misfit for k, own in enumerate(solutions) if own.fit and own.is_bounded}
    if not any(misfits.values()):
        return []
    usual = np.median([misfit for misfit in misfits.values() if misfit])
    doubts = {
        k: solutions[k].undershoot + max(0.0, misfit / usual - _OVER_USUAL_MISFIT)
        for k, misfit in misfits.items()
        if not solutions[k].violates_bounds
    }
    return sorted((k for k in doubts if doubts[k]), key=lambda k: -doubts[k])
