"""Solve, test the result against the views, and solve again if it reveals a false assumption."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from ..calibration.plans import with_completed_plans
from ..calibration.rows import estimate_data
from ..calibration.volume import in_volume
from ..faults.outliers import revised_faults
from ..features.kernels import Kernel
from ..methods import METHODS
from ..methods.batch import Batch, Solution
from ..plan import Plan
from ..sinogram.sinogram import Sinogram

# How often a slice is solved again for its faults. In a series nearly every solve reveals a new one
# somewhere, so that gets only one round. False bounds can cost one more solve.
_FAULT_REVISIONS = 2
_COARSE_OUTSIDE_SLACK = 1.5  # sharp edges on a coarse grid leave peaks that resemble zingers
_BUBBLE_REACH = 3  # rows; the tips of a bubble are too small to be noticed by themselves


def solve_and_revise(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """Return the solutions of each time step and lane. Only an image can be tested on the views.

    A slice that stands alone is calibrated again once its faults have changed. A slab keeps the
    plan of its volume, and is mended within its solve. The steps of a series are solved together.
    """
    first = batches[0].plans[0]
    method, ndim, stands_alone = METHODS[first.method], first.ndim, _stands_alone(first)
    mends_within = ndim == 3 and method.reconstructs_image
    first_batches = [replace(own, mend=_mended) for own in batches] if mends_within else batches
    solved = method.solve_steps(first_batches, kernels)
    if not method.reconstructs_image:
        return solved
    latest = [[solution for (solution,) in step] for step in solved]
    del solved  # or the first images would stay in memory
    # These lack the stripes that a solve has fitted, perhaps wrongly.
    given = [list(batch.sinograms) for batch in batches]
    steps, all_lanes, team = range(len(batches)), batches[0].lanes, batches[0].team

    def again(step: int, lanes: Sequence[int]) -> Batch:
        sinograms = [given[step][k] for k in lanes]
        if mends_within:
            sinograms = [_with_faults_of(given[step][k], latest[step][k].sinogram) for k in lanes]
        return replace(batches[step].only(lanes), sinograms=sinograms)

    def solve_again(lanes: Sequence[int], revised: Sequence[Batch]) -> None:
        for step, solutions in enumerate(method.solve_steps(revised, kernels)):
            for lane, (solution,) in zip(lanes, solutions, strict=True):
                latest[step][lane] = solution

    def mend(lane: int) -> bool:
        mended = [_mended(given[step][lane], latest[step][lane]) for step in steps]
        for step in steps:
            given[step][lane] = mended[step] or given[step][lane]
        return any(mended)

    lanes: Sequence[int] = all_lanes
    for _ in range(0 if mends_within else _FAULT_REVISIONS if stands_alone else 1):
        lanes = list(compress(lanes, team.map(mend, lanes)))
        if not lanes:
            break
        revised = [again(step, lanes) for step in steps]
        solve_again(lanes, [with_completed_plans(*revised)] if stands_alone else revised)
    # The bounds are tested last, as a zinger makes negative streaks too.
    if negative := [k for k in all_lanes if any(step[k].violates_bounds for step in latest)]:
        lanes = all_lanes if ndim == 3 else negative

        def plan_for(step: int, lane: int) -> Plan:
            is_near = min(abs(lane - other) for other in negative) <= _BUBBLE_REACH
            plan = latest[step][lane].plan
            return replace(plan, is_bounded=False) if is_near else plan

        plans = [[plan_for(step, lane) for lane in lanes] for step in steps]
        solve_again(lanes, [replace(again(step, lanes), plans=plans[step]) for step in steps])
    return [[[solution] for solution in step] for step in latest]


def _stands_alone(plan: Plan) -> bool:
    return plan.ndim == 2 and plan.timesteps == 1


def _with_faults_of(given: Sinogram, solved: Sinogram) -> Sinogram:
    """Return the sinogram without the rays that its solve has left out."""
    if given.faults is None or solved.faults is None:
        return given
    faults = given.faults._replace(left_out=solved.faults.left_out)
    return Sinogram.normalised(given.raw, faults, solved.estimates)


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
    if plan.timesteps > 1:  # the steps share their estimates
        return Sinogram.normalised(sinogram.raw, faults, sinogram.estimates)
    estimates = estimate_data(sinogram.raw, faults)
    if plan.ndim == 3:
        estimates = in_volume(estimates, plan.data)._replace(is_air=sinogram.estimates.is_air)
    return Sinogram.normalised(sinogram.raw, faults, estimates)
