"""Small solves with ``edge``, from which calibration and inspection learn. They make no result."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import chain

from ..machine.chunks import chunks
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, Solution
from ..operators.plan import Plan, ScanGeometry, Tuning
from ..operators.projectors import PROJECTORS, for_any_beam
from ..operators.projectors.base import Geometry, Projector
from ..preprocess.sinogram.sinogram import Sinogram
from .grid import scan_geometry
from .plans import new_plan, with_completed_plans

TRIAL_LANES = 8  # they fill a vector, and take too little memory to need a budget
_FAN_BYTES = 2**28


def trial_batch(sinograms: Sequence[Sinogram], team: Team, tuning: Tuning | None = None) -> Batch:
    """Return a batch that is ready to be solved, on a grid that suits all of these sinograms.

    They share their angles.
    """
    geometries = [scan_geometry(sinogram) for sinogram in sinograms]
    widest = geometries[0]._replace(
        radius=max(own.radius for own in geometries),
        is_truncated=any(own.is_truncated for own in geometries),
        reach=max(own.reach for own in geometries),
    )
    return with_completed_plans(batch_in_geometry(sinograms, widest, team, tuning))


def batch_in_geometry(
    sinograms: Sequence[Sinogram], geometry: ScanGeometry, team: Team, tuning: Tuning | None = None
) -> Batch:
    """Return a batch that can project. To be solved, its plans must first be completed."""
    return batch_with_plans(sinograms, [_plan(row, geometry, tuning) for row in sinograms], team)


def solutions_of(batch: Batch) -> list[Solution]:
    """Solve a batch once, without a search for faults, and return the image of each lane."""
    return [solution for (solution,) in METHODS["edge"].solve(batch, ())]


def solved_on_own_grids(
    sinograms: Sequence[Sinogram],
    geometries: Sequence[ScanGeometry],
    team: Team,
    tuning: Tuning | None = None,
) -> list[Solution]:
    """Solve each sinogram in its own geometry. Those that can share a batch do so."""
    plans = [_plan(*pair, tuning) for pair in zip(sinograms, geometries, strict=True)]
    alike = defaultdict(list)
    for index, plan in enumerate(plans):
        alike[plan.batch_key].append(index)
    groups = [group for own in alike.values() for group in chunks(own, TRIAL_LANES)]

    def solved(group: list[int]) -> list[Solution]:
        batch = batch_with_plans([sinograms[k] for k in group], [plans[k] for k in group], team)
        return solutions_of(with_completed_plans(batch))

    found = dict(zip(chain(*groups), chain(*team.map(solved, groups)), strict=True))
    return [found[index] for index in range(len(plans))]


def _plan(sinogram: Sinogram, geometry: ScanGeometry, tuning: Tuning | None) -> Plan:
    shape = geometry.columns, geometry.columns
    return new_plan("edge", 2, geometry, sinogram.estimates, shape, tuning or Tuning())


def batch_with_plans(sinograms: Sequence[Sinogram], plans: Sequence[Plan], team: Team) -> Batch:
    @cache
    def projector_for(grid: Geometry) -> Projector:
        # So few projections repay only a fan's matrix, and must not depend on the budget.
        if grid.beam:
            return for_any_beam(grid, 1, 0 if team.device.is_gpu else _FAN_BYTES).build(team)
        return PROJECTORS["cuda" if team.device.is_gpu else "simd"](grid, 1, 0).build(team)

    return Batch(sinograms, plans, projector_for, team)
