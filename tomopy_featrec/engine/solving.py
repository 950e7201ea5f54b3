"""The work on one block of rows. It is the same on a thread and on a cluster's worker."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..calibration.plans import with_completed_plans
from ..machine.memory import GIB, reserved
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, Report, Solution
from ..methods.feature_filter import FeatureFilter
from ..sinogram.raw import SinogramStack
from . import blocks
from .batches import Group, groups_of
from .host import Host
from .outputs import BlockOutputs
from .reports import SolveReport, report_of
from .revising import solve_and_revise
from .task import Task


class BlockResult(NamedTuple):
    """An array ``(components, slices, rows, columns)`` for each feature, and how it came about.

    An edge map whose thresholds wait for all slices is still the strengths of its edges, and has
    the ``levels`` of its slices beside it.
    """

    outputs: list[np.ndarray]
    levels: list[np.ndarray | None]
    reports: list[SolveReport]
    unmeasured_views: np.ndarray  # (slices, views): those without a ray
    dead_pixels: int


def read_block(task: Task, block: range) -> SinogramStack:
    return task.source.read(blocks.rows_to_read(task, block))


def solve_block(task: Task, block: range, stack: SinogramStack, host: Host) -> BlockResult:
    """Return the features of a block, given the rows that ``read_block`` has read for it."""
    outputs, reports = BlockOutputs(task, block), []
    with closing(Team(_threads(task, block, host.cores), host.checkpoint)) as team:
        for group in groups_of(task, block, stack, host, team):
            size = group.budget.bytes_for(len(group.lanes), team.size)
            with reserved(size, group.budget.room, host.checkpoint):
                reports += _solve_group(task, block, group, outputs, host, team)
        outputs.trace_across_slices(team)
    if not reports:  # a mask hides these rows
        outputs.clear()
        host.progress.advance(len(block))
    own = stack.read(block)
    dead_pixels = 0 if own.dead_pixels is None else int(own.dead_pixels.sum())
    unmeasured = np.asarray(~own.measured.any(axis=2))
    return BlockResult(outputs.arrays, outputs.levels, reports, unmeasured, dead_pixels)


def _solve_group(
    task: Task, block: range, group: Group, outputs: BlockOutputs, host: Host, team: Team
) -> list[SolveReport]:
    """Solve one batch and store its features. Return a report on each solve of the block's rows."""
    budget, kernels = group.budget, group.method_pass.kernels
    if budget.fell_back:
        host.log_once(
            "using projector='simd', as ASTRA's matrix would exceed its "
            f"{budget.matrix_bytes / GIB:.3g} GiB"
        )
    rows = {k: lane.row for k, lane in enumerate(group.lanes) if lane.row is not None}
    own_rows = {k: row for k, row in rows.items() if row in block}
    report, advance = _progress(task, own_rows, group.share, host)
    batch = Batch(
        [lane.sinogram for lane in group.lanes],
        [lane.plan for lane in group.lanes],
        budget.projectors(team),
        team,
        report,
        budget.may_merge_views,
        [lane.neighbourhood for lane in group.lanes],
        _starts(task, group),
    )
    if task.volume is None:
        batch = with_completed_plans(batch)
    method = METHODS[group.method_pass.method]
    solved = (method.solve if task.solves_once else solve_and_revise)(batch, kernels)
    maps_of = _feature_maps(solved, group)

    def store(lane: int) -> None:
        outputs.store(rows[lane], group.method_pass, maps_of(lane), solved[lane][0].sinogram)

    team.map(store, list(rows))
    advance(1)
    keeps_changes = task.options.record is not None
    reported = slice(None if method.usual_iterations else 1)  # FBP does the same for every kernel
    return [
        report_of(solution, row, budget.projector.name, keeps_changes)
        for lane, row in own_rows.items()
        for solution in solved[lane][reported]
    ]


def _feature_maps(
    solved: Sequence[Sequence[Solution]], group: Group
) -> Callable[[int], list[np.ndarray]]:
    """Return how to get a lane's map of each kernel."""
    if METHODS[group.method_pass.method].reconstructs_image:
        return FeatureFilter([solution for (solution,) in solved], group.method_pass.kernels)
    return lambda lane: [solution.image for solution in solved[lane]]


def _threads(task: Task, block: range, cores: int) -> int:
    """Each thread of a slab needs scratch memory, so a tight budget may leave some cores idle."""
    for method_pass in task.volume_plans:
        lanes = len(blocks.solved_rows(task, method_pass, block)) + 2
        cores = blocks.volume_budget(task, method_pass).threads(lanes, cores)
    return cores


def _progress(
    task: Task, rows: dict[int, int], share: float, host: Host
) -> tuple[Report, Callable[[float], None]]:
    """Return what a solver calls in each iteration, and what moves the bar to a share of it."""
    shown = 0.0

    def advance(done: float) -> None:
        nonlocal shown
        if done > shown:  # a second solve begins from zero again
            host.progress.advance(len(rows) * share * (done - shown))
            shown = done

    def report(lane: int, iteration: int, change: float, done: float) -> None:
        host.checkpoint()
        advance(done)
        if task.options.callback is not None and lane in rows:
            task.options.callback(rows[lane], iteration, change)

    return report, advance


def _starts(task: Task, group: Group) -> list[np.ndarray] | None:
    """Return the user's start values on the grid, at the scale of the sinograms."""
    if task.init is None or "init" not in METHODS[group.method_pass.method].takes:
        return None
    grid, first = group.lanes[0].plan.grid, task.source.rows.start
    margins = [(m, m) for m in np.subtract((grid.rows, grid.columns), task.shape) // 2]
    return [
        np.pad(task.init[lane.row - first] / lane.sinogram.scale, margins)
        for lane in group.lanes
        if lane.row is not None
    ]
