"""Whether bounds hide a negative density, such as that of a bubble in water.

With a missing wedge, a bounded solve can explain a bubble by bright streaks beside it, and then
hardly goes negative once it may. So doubtful rows are also solved without bounds, and the views
choose.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..machine.chunks import chunks
from ..methods.batch import Batch, Solution
from ..methods.edge.constants import SIGN_VIOLATION
from ..methods.edge.planning import wedge_share
from ..operators.plan import Tuning
from .trial_solves import TRIAL_LANES, solutions_of, solved_on_own_grids

_OVER_USUAL_MISFIT = 1.15  # the rows of a small bubble have 1.25 and more
_BETTER_FIT = 0.975  # without bounds; sound slices have 0.99 and more, and bubbles up to 0.97


def with_bounds_eased(batch: Batch, solutions: Sequence[Solution]) -> list[Solution]:
    """Move each slice that dips below zero towards its solve without bounds."""
    eased = list(solutions)
    lanes = [k for k, own in enumerate(solutions) if own.is_bounded and own.undershoot]
    if not (lanes and wedge_share(batch.plans[0].geometry)):
        return eased
    unbounded = replace(
        batch.only(lanes),
        sinograms=[solutions[k].sinogram for k in lanes],
        plans=[replace(solutions[k].plan, is_bounded=False) for k in lanes],
    )
    for lane, free in zip(lanes, solutions_of(unbounded), strict=True):
        bounded = solutions[lane]
        # Either sign lifts the bounds when it is clear, so faint ones lift them in part.
        share = min(1.0, _gain(free, bounded) ** 2 + (bounded.undershoot / SIGN_VIOLATION) ** 2)
        image = (share * free.image + (1 - share) * bounded.image).astype(np.float32)
        with free.device.in_use():
            values = free.device.put(image)
        eased[lane] = replace(free if share == 1 else bounded, values=values)
    return eased


def hidden_negative_lanes(batch: Batch, solutions: Sequence[Solution]) -> list[int]:
    """Return the rows of a slab that refute their bounds when they are solved as slices.

    The most doubtful are tried first, and further ones only as long as some go negative.
    """
    if not wedge_share(batch.plans[0].geometry) or batch.grid.crosses_rows:
        return []
    negative: list[int] = []
    for lanes in chunks(_doubtful_lanes(solutions), TRIAL_LANES // 2):
        sinograms = [batch.sinograms[k] for k in lanes]
        geometries = [batch.plans[k].geometry for k in lanes]
        both = (
            solved_on_own_grids(sinograms, geometries, batch.team, Tuning(bounds=bounds))
            for bounds in (False, True)
        )
        found = [k for k, *pair in zip(lanes, *both, strict=True) if _gain(*pair) >= 1]
        if not found:
            break
        negative += found
    return negative


def _gain(free: Solution, bounded: Solution) -> float:
    """Return how much better the views are fitted without bounds. From 1 on, that refutes them."""
    if not (free.fit and bounded.fit and bounded.fit.misfit):
        return 0.0
    return max(0.0, 1 - free.fit.misfit / bounded.fit.misfit) / (1 - _BETTER_FIT)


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
