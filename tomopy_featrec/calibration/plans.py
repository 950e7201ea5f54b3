"""The last step of calibration, which turns estimates into a plan."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..methods import METHODS
from ..methods.batch import Batch
from ..operators.plan import Plan, SampleEstimates, ScanGeometry, Tuning
from ..preprocess.sinogram.sinogram import DataEstimates, Sinogram
from .grid import grids_for, scan_geometry
from .sample import contrasts, estimate_sample

# A time step's streaks raise its own contrast, so only a share counts, and only from so many views.
_STEP_SHARE, _FEWEST_VIEWS = 0.7, 6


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
    geometry = plan.geometry._replace(table=own.table, views=own.views, coverage=own.coverage)
    grid, outside, sample = replace(plan.grid, table=own.table), plan.outside, plan.sample
    if outside:
        outside = outside._replace(grid=replace(outside.grid, table=own.table))
    if sample:
        fewer = math.sqrt(plan.geometry.views / own.views)
        sample = sample._replace(relative_noise=sample.relative_noise * fewer)
    step = replace(plan, geometry=geometry, grid=grid, outside=outside, timesteps=timesteps)
    return completed(step, sample)
