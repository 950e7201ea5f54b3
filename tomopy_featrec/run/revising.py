"""Solve, test the result against the views, and solve again if it reveals a false assumption."""

from collections.abc import Sequence
from dataclasses import replace

from ..calibration.negative_density import hidden_negative_lanes, with_bounds_eased
from ..calibration.plans import with_completed_plans
from ..features.kernels import Kernel
from ..methods import METHODS
from ..methods.batch import Batch, Solution
from ..preprocess.sinogram.sinogram import Sinogram

# Rows beside one of negative density that lose their bounds too. The tips of a bubble in water are
# too small to be noticed by themselves.
_BUBBLE_REACH = 3


def solve_and_revise(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """Return the solutions of each time step and lane."""
    solved, first = _solved_twice(batches, kernels), batches[0].plans[0]
    if first.ndim == 3 or first.timesteps > 1 or not METHODS[first.method].reconstructs_image:
        return solved
    return [[[own] for own in with_bounds_eased(batches[0], [own for (own,) in solved[0]])]]


def _solved_twice(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """Return the solutions of each time step and lane. Only an image can be tested on the views.

    Faults are left out within a solve. A slice that stands alone has been calibrated with them, and
    so starts again. So does whatever violates its bounds: a slab as a whole, a series in all steps.
    """
    first, all_lanes = batches[0].plans[0], batches[0].lanes
    method, stands_alone = METHODS[first.method], first.ndim == 2 and first.timesteps == 1
    if not method.reconstructs_image:
        return method.solve_steps(batches, kernels)
    batches = [replace(batch, mends=True) for batch in batches]
    solved = method.solve_steps(batches, kernels)
    negative = [k for k in all_lanes if any(step[k][0].violates_bounds for step in solved)]
    if first.ndim == 3 and first.timesteps == 1:
        negative += hidden_negative_lanes(batches[0], [own for (own,) in solved[0]])
    lanes = list(all_lanes) if negative and first.ndim == 3 else negative
    if stands_alone:
        pairs = enumerate(zip(batches[0].sinograms, solved[0], strict=True))
        mended = [k for k, (given, (own,)) in pairs if (given.usable != own.sinogram.usable).any()]
        lanes = sorted({*lanes, *mended})
    if not lanes:
        return solved
    reach = _BUBBLE_REACH * (first.ndim == 3)
    unbounded = [any(abs(lane - other) <= reach for other in negative) for lane in lanes]

    def revised(batch: Batch, solutions: list[list[Solution]]) -> Batch:
        sinograms = [_with_faults_of(batch.sinograms[k], solutions[k][0].sinogram) for k in lanes]
        batch = replace(batch.only(lanes), sinograms=sinograms)
        plans = (with_completed_plans(batch) if stands_alone else batch).plans
        pairs = zip(plans, unbounded, strict=True)
        return replace(batch, plans=[replace(p, is_bounded=False) if up else p for p, up in pairs])

    again = list(map(revised, batches, solved))
    if len(lanes) == len(all_lanes):
        del solved  # or the first images would stay in memory
        return method.solve_steps(again, kernels)
    for step, solutions in zip(solved, method.solve_steps(again, kernels), strict=True):
        for lane, solution in zip(lanes, solutions, strict=True):
            step[lane] = solution
    return solved


def _with_faults_of(given: Sinogram, solved: Sinogram) -> Sinogram:
    """Return the sinogram without the rays that its solve has left out.

    The stripes that the solve has fitted are not taken over, as they may be wrong.
    """
    if given.faults is None or solved.faults is None:
        return given
    faults = given.faults._replace(left_out=solved.faults.left_out)
    return Sinogram.normalised(given.raw, faults, solved.estimates)
