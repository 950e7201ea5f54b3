"""From the rows of a block to the batches of slices that a method solves side by side."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..calibration.crossing import Crossing
from ..calibration.faint import with_faint_samples
from ..calibration.grid import scan_geometry
from ..calibration.plans import new_plan
from ..calibration.reach import with_reaches
from ..machine.chunks import chunks
from ..machine.team import Team
from ..operators.plan import Plan
from ..preprocess.rows import AIR_REACH, lies_in_air
from ..preprocess.sinogram.feature_data import around
from ..preprocess.sinogram.raw import SinogramStack
from ..preprocess.sinogram.sinogram import Sinogram
from . import blocks
from .budget import MOST_LANES, Budget
from .task import MethodPass, Task


class Lane(NamedTuple):
    """One slice of a batch. ``row`` is None if it only serves its neighbours in a slab."""

    row: int | None
    sinogram: Sinogram
    plan: Plan
    neighbourhood: Sequence[Sinogram]


class BatchSpec(NamedTuple):
    """What a batch is made from, once its memory is reserved.

    ``share`` is this method's part of the work on each slice, for the progress bar.
    """

    method_pass: MethodPass
    budget: Budget
    lanes: Sequence[Lane]
    share: float


def batches_of(task: Task, block: range, stack: SinogramStack, team: Team) -> Iterator[BatchSpec]:
    """Yield all that has to be solved for a block. Rows that a mask hides need nothing."""
    if task.volume is None:
        specs = _of_slices(task, block, stack, team)
    else:
        specs = _of_volume(task, block, stack, team) if task.part_around(block) else []
    for spec in specs:
        size = len(spec.lanes)
        if not blocks.is_coupled(task, spec.method_pass):
            size = min(MOST_LANES, spec.budget.lanes())
        for lanes in chunks(spec.lanes, size):
            yield spec._replace(lanes=lanes)


def _of_slices(task: Task, block: range, stack: SinogramStack, team: Team) -> list[BatchSpec]:
    """Calibrate each slice by itself, and group those whose plans can share a batch."""
    sinograms = team.map(lambda row: task.screenings.slice(row, stack.row(row).or_air()), block)
    if task.iterates:
        sinograms = with_reaches(with_faint_samples(sinograms, team), team)
    alike, tuning = defaultdict(list), task.options.tuning
    for row, sinogram in zip(block, sinograms, strict=True):
        geometry = scan_geometry(sinogram)
        for method_pass in task.passes:
            plan = new_plan(method_pass.method, 2, geometry, sinogram.estimates, task.shape, tuning)
            alike[method_pass, plan.batch_key].append(Lane(row, sinogram, plan, [sinogram]))

    def spec(method_pass: MethodPass, lanes: list[Lane]) -> BatchSpec:
        budget = Budget(task, method_pass, lanes[0].plan.grids, lanes[0].plan.geometry)
        return BatchSpec(method_pass, budget, lanes, 1 / len(task.passes))

    return [spec(method_pass, lanes) for (method_pass, _), lanes in alike.items()]


def _of_volume(task: Task, block: range, stack: SinogramStack, team: Team) -> list[BatchSpec]:
    volume = task.volume
    assert volume is not None
    if task.crossing:
        return [_across_rows(task, task.crossing, block, stack, team)]
    prepared, mapped = blocks.prepared_rows(task, block), blocks.mapped_rows(task, block)
    sinograms = team.map(
        lambda row: volume.sinogram(row, stack.bridged_row(row), task.screenings), prepared
    )

    if task.iterates:
        sinograms = with_faint_samples(sinograms, team)

    def spec(method_pass: MethodPass, plan: Plan) -> BatchSpec:
        def lane(row: int) -> Lane:
            index, reach = row - prepared.start, blocks.neighbourhood_reach(task, method_pass)
            own, is_air = sinograms[index], lies_in_air(around(sinograms, index, AIR_REACH))
            own = replace(own, estimates=own.estimates._replace(is_air=is_air))
            return Lane(row if row in mapped else None, own, plan, around(sinograms, index, reach))

        lanes = team.map(lane, blocks.solved_rows(task, method_pass, block))
        before, after = blocks.doubled_ends(task, method_pass, block)
        first, last = (lanes[end]._replace(row=None) for end in (0, -1))
        lanes = [first] * before + lanes + [last] * after
        budget = blocks.volume_budget(task, method_pass)
        return BatchSpec(method_pass, budget, lanes, 1 / len(task.volume_plans))

    return [spec(method_pass, plan) for method_pass, plan in task.volume_plans.items()]


def _across_rows(
    task: Task, crossing: Crossing, block: range, stack: SinogramStack, team: Team
) -> BatchSpec:
    band, mapped = blocks.band_of(task, block), blocks.mapped_rows(task, block)
    sinograms, plan = crossing.sinograms(band, stack, team), crossing.plan_for(band)
    lanes = [
        Lane(row if row in mapped else None, own, plan, [own])
        for row, own in zip(band.lanes, sinograms, strict=True)
    ]
    return BatchSpec(task.passes[0], blocks.volume_budget(task, task.passes[0]), lanes, 1)
