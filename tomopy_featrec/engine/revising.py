"""Solve, test the result against the views, and solve again if it reveals a false assumption."""

from collections.abc import Sequence
from dataclasses import replace

from ..calibration.plans import with_completed_plans
from ..calibration.rows import estimate_data
from ..calibration.volume import in_volume
from ..faults.outliers import revised_faults
from ..features.kernels import Kernel
from ..methods import METHODS
from ..methods.batch import Batch, Solution
from ..sinogram.sinogram import Sinogram

# How often the faults are revised, for each ndim. In a slab, nearly every solve reveals a new fault
# in some row, so it gets only one round. False bounds can cost one more solve.
_FAULT_REVISIONS = {2: 2, 3: 1}
_COARSE_OUTSIDE_SLACK = 1.5  # sharp edges on a coarse grid leave peaks that resemble zingers
_BUBBLE_REACH = 3  # rows; the tips of a bubble are too small to be noticed by themselves


def solve_and_revise(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each lane's solutions. Only an image predicts the views, and so can be tested.

    A slice that stands alone is calibrated again once its faults have changed. A slab keeps the
    plan of its volume, and is solved again as a whole.
    """
    method, ndim = METHODS[batch.plans[0].method], batch.plans[0].ndim
    solved = method.solve(batch, kernels)
    if not method.reconstructs_image:
        return solved
    latest = [solution for (solution,) in solved]
    del solved  # or the first images would stay in memory

    given = list(batch.sinograms)  # without the stripes that a solve has fitted, perhaps wrongly

    def solve_again(lanes: Sequence[int], again: Batch) -> None:
        for k, (solution,) in enumerate(method.solve(again, kernels)):
            latest[lanes[k]], given[lanes[k]] = solution, again.sinograms[k]

    lanes: Sequence[int] = batch.lanes
    for _ in range(_FAULT_REVISIONS[ndim]):
        mended = dict(
            zip(lanes, batch.team.map(lambda k: _mended(given[k], latest[k]), lanes), strict=True)
        )
        if not any(mended.values()):
            break
        lanes = lanes if ndim == 3 else [lane for lane in lanes if mended[lane]]
        sinograms = [mended[lane] or given[lane] for lane in lanes]
        again = replace(batch.only(lanes), sinograms=sinograms)
        solve_again(lanes, again if ndim == 3 else with_completed_plans(again))

    # The bounds are tested last, as a zinger makes negative streaks too.
    if negative := [lane for lane in batch.lanes if latest[lane].violates_bounds]:
        lanes = batch.lanes if ndim == 3 else negative
        is_near = [min(abs(lane - other) for other in negative) <= _BUBBLE_REACH for lane in lanes]
        plans = [
            replace(latest[lane].plan, is_bounded=False) if near else latest[lane].plan
            for lane, near in zip(lanes, is_near, strict=True)
        ]
        sinograms = [given[lane] for lane in lanes]
        solve_again(lanes, replace(batch.only(lanes), sinograms=sinograms, plans=plans))
    return [[solution] for solution in latest]


def _mended(given: Sinogram, solution: Solution) -> Sinogram | None:
    """Return the sinogram with the faults that its solve has revealed, if they matter."""
    sinogram, plan = solution.sinogram, solution.plan
    slack = _COARSE_OUTSIDE_SLACK if plan.outside else 1
    faults = (
        None if solution.residual is None else revised_faults(sinogram, solution.residual, slack)
    )
    if faults is None or given.faults is None:
        return None
    faults = given.faults._replace(left_out=faults.left_out)
    estimates = estimate_data(sinogram.raw, faults)
    if plan.ndim == 3:
        estimates = in_volume(estimates, plan.data)._replace(is_air=sinogram.estimates.is_air)
    return Sinogram.normalised(sinogram.raw, faults, estimates)
