"""The last step of calibration, which turns estimates into a plan."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, Solution
from ..plan import Plan, SampleEstimates, ScanGeometry, Tuning
from ..projectors import PROJECTORS
from ..projectors.base import Geometry, Projector
from ..sinogram.sinogram import DataEstimates, Sinogram
from .grid import grids_for, scan_geometry
from .sample import contrasts, estimate_sample

# A time step's streaks raise its own contrast, so only a share counts, and only from so many views.
_STEP_SHARE, _FEWEST_VIEWS = 0.7, 6
_TRIAL_LANES = 8  # they fill a vector, and take too little memory to need a budget


def new_plan(
    method: str,
    ndim: int,
    geometry: ScanGeometry,
    data: DataEstimates,
    shape: tuple[int, ...],
    tuning: Tuning,
) -> Plan:
    """Return a plan for slices of this shape, as far as that needs no look at the sample."""
    grid, outside = grids_for(geometry, METHODS[method], shape)
    return Plan(method, ndim, geometry, grid, data, tuning, outside)


def completed(
    plan: Plan, sample: SampleEstimates | None, weight_factor: float | None = None
) -> Plan:
    """Let the method add its weight and its iterations, if it chooses them beforehand."""
    planner = METHODS[plan.method].planner
    plan = replace(plan, weight_factor=weight_factor or plan.weight_factor)
    return planner(plan, sample) if planner and sample else plan


def with_completed_plans(batch: Batch) -> Batch:
    """Complete the plan of each slice that stands alone.

    This takes an FBP, which is why it waits until the slices lie side by side in a batch.
    """
    if not METHODS[batch.plans[0].method].reconstructs_image:
        return batch
    all_contrasts = contrasts_over_time(batch)

    def complete(lane: int) -> Plan:
        plan, sinogram = batch.plans[lane], batch.sinograms[lane]
        sample = estimate_sample([sinogram], all_contrasts[lane], plan.geometry)
        return completed(replace(plan, data=sinogram.estimates), sample)

    return replace(batch, plans=batch.team.map(complete, batch.lanes))


def contrasts_over_time(batch: Batch) -> list[float]:
    """Return each lane's contrast. What shows only briefly is faint in the mean of all steps."""
    steps = batches_by_timestep(batch).items()
    sharp = [own for step, own in steps if step is not None and own.grid.views >= _FEWEST_VIEWS]
    by_step = [_STEP_SHARE * np.array(contrasts(own)) for own in sharp]
    return np.max([contrasts(batch), *by_step], axis=0).tolist()


def batches_by_timestep(batch: Batch) -> dict[int | None, Batch]:
    """Split a batch that was calibrated on several time steps into a batch for each step."""
    if batch.sinograms[0].raw.timesteps is None:
        return {None: batch}
    split = cache(Sinogram.by_timestep)
    steps = list(split(batch.sinograms[0]))

    def of_step(step: int | None) -> Batch:
        sinograms = [split(row)[step] for row in batch.sinograms]
        around = [[split(row)[step] for row in batch.neighbourhood(k)] for k in batch.lanes]
        # Rows that lack some views of a step follow the others, so that all share one plan.
        own = scan_geometry(max(sinograms, key=lambda row: row.given_angles.size))
        distinct = {id(plan): plan for plan in batch.plans}  # a slab's lanes have only one
        made = {key: _plan_of_step(plan, own, len(steps)) for key, plan in distinct.items()}
        plans = [made[id(plan)] for plan in batch.plans]
        return replace(batch, sinograms=sinograms, plans=plans, neighbourhoods=around)

    return {step: of_step(step) for step in steps}


def _plan_of_step(plan: Plan, own: ScanGeometry, timesteps: int) -> Plan:
    """Return the plan with the step's own angles, and with the weight that its views call for."""
    geometry = plan.geometry._replace(angles=own.angles, views=own.views, coverage=own.coverage)
    grid, outside, sample = replace(plan.grid, angles=own.angles), plan.outside, plan.sample
    if outside:
        outside = outside._replace(grid=replace(outside.grid, angles=own.angles))
    if sample:
        fewer = math.sqrt(plan.geometry.views / own.views)
        sample = sample._replace(relative_noise=sample.relative_noise * fewer)
    step = replace(plan, geometry=geometry, grid=grid, outside=outside, timesteps=timesteps)
    return completed(step, sample)


def trial_batch(
    sinograms: Sequence[Sinogram],
    team: Team,
    tuning: Tuning | None = None,
    geometry: ScanGeometry | None = None,
) -> Batch:
    """Return a batch for a trial with ``edge``. Its plans are still to be completed.

    The sinograms share their angles. By default the grid is one that suits them all.
    """
    if geometry is None:
        geometries = [scan_geometry(sinogram) for sinogram in sinograms]
        geometry = geometries[0]._replace(
            radius=max(own.radius for own in geometries),
            is_truncated=any(own.is_truncated for own in geometries),
            reach=max(own.reach for own in geometries),
        )
    shape, tuning = (geometry.columns, geometry.columns), tuning or Tuning()
    plans = [new_plan("edge", 2, geometry, row.estimates, shape, tuning) for row in sinograms]

    @cache
    def projector_for(grid: Geometry) -> Projector:
        # So few projections repay no matrix, and their result must not depend on the budget.
        return PROJECTORS["simd"](grid, 1, 0).build(team)

    return Batch(sinograms, plans, projector_for, team)


def solved_trials(trials: Sequence[Batch], team: Team) -> list[Solution]:
    """Solve trial batches of one slice each. Those that can share a batch do so."""
    alike = defaultdict(list)
    for index, trial in enumerate(trials):
        alike[trial.plans[0].batch_key].append(index)
    groups = [
        own[k : k + _TRIAL_LANES]
        for own in alike.values()
        for k in range(0, len(own), _TRIAL_LANES)
    ]

    def solved(group: list[int]) -> list[list[Solution]]:
        sinograms, plans = zip(
            *((*trials[k].sinograms, *trials[k].plans) for k in group), strict=True
        )
        batch = replace(trials[group[0]], sinograms=sinograms, plans=plans)
        return METHODS["edge"].solve(with_completed_plans(batch), ())

    found = dict(zip(chain(*groups), chain(*team.map(solved, groups)), strict=True))
    return [found[index][0] for index in range(len(trials))]
