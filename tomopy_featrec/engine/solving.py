"""The work on one block of rows. It is the same on a thread and on a cluster's worker."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..calibration.plans import with_completed_plans
from ..calibration.weight import with_chosen_weights
from ..machine.memory import GIB, reserved
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, OnIteration
from ..methods.feature_filter import feature_maps
from ..sinogram.raw import SinogramStack
from . import blocks
from .batches import BatchSpec, batches_of
from .context import RunContext
from .error_estimate import ErrorSums, error_sums
from .outputs import BlockOutputs
from .reports import SolveReport, report_of
from .revising import solve_and_revise
from .task import MethodPass, Task


class BlockResult(NamedTuple):
    """An array ``(components, slices, rows, columns)`` for each feature, and how it came about.

    An edge map whose thresholds wait for all slices is still the strengths of its edges, and has
    the ``levels`` of its slices beside it.
    """

    outputs: list[np.ndarray]
    levels: list[np.ndarray | None]
    reports: list[SolveReport]
    unmeasured_views: np.ndarray  # (slices, views): those without a ray
    losses: np.ndarray | None  # how many pixels of each kind carried no information


def read_block(task: Task, block: range) -> SinogramStack:
    return task.source.read(blocks.rows_to_read(task, block))


def solve_block(task: Task, block: range, stack: SinogramStack, context: RunContext) -> BlockResult:
    """Return the features of a block, given the rows that ``read_block`` has read for it."""
    outputs, reports = BlockOutputs(task, block), []
    with closing(Team(_threads(task, block, context.cores), context.checkpoint)) as team:
        for spec in batches_of(task, block, stack, context, team):
            size = spec.budget.bytes_for(len(spec.lanes), team.size)
            with reserved(size, spec.budget.room, context.checkpoint):
                reports += _solve_batch(task, block, spec, outputs, context, team)
        outputs.trace_across_slices(team)
    if not reports:  # a mask hides these rows
        outputs.clear()
        context.progress.advance(len(block))
    own = stack.read(block)
    losses = None if own.losses is None else own.losses.sum(axis=0)
    unmeasured = np.asarray(~own.measured.any(axis=2))
    return BlockResult(outputs.arrays, outputs.levels, reports, unmeasured, losses)


def _solve_batch(
    task: Task,
    block: range,
    spec: BatchSpec,
    outputs: BlockOutputs,
    context: RunContext,
    team: Team,
) -> list[SolveReport]:
    """Solve one batch and store its features. Return a report on each solve of the block's rows."""
    projector, kernels = spec.budget.projector, spec.method_pass.kernels
    if projector.fell_back:
        context.log_once(
            "using projector='simd', as ASTRA's matrix would exceed its "
            f"{projector.allowed_bytes / GIB:.3g} GiB"
        )
    rows = {k: lane.row for k, lane in enumerate(spec.lanes) if lane.row is not None}
    own_rows = {k: row for k, row in rows.items() if row in block}
    report, advance = _progress(task, own_rows, spec.share, context)
    batch = Batch(
        [lane.sinogram for lane in spec.lanes],
        [lane.plan for lane in spec.lanes],
        projector.builder(team),
        team,
        report,
        projector.may_merge_views,
        [lane.neighbourhood for lane in spec.lanes],
        _starts(task, spec),
    )
    if task.volume is None:
        batch = with_chosen_weights(with_completed_plans(batch), task.weight_factor)
    method = METHODS[spec.method_pass.method]
    solved = (method.solve if task.solves_once else solve_and_revise)(batch, kernels)
    maps_of = feature_maps(solved, kernels, kernels)

    def store(lane: int) -> None:
        outputs.store(rows[lane], spec.method_pass, maps_of(lane), solved[lane][0].sinogram)

    team.map(store, list(rows))
    assessed = [lane for lane, row in own_rows.items() if row in task.assessed]
    errors = error_sums(batch, solved, kernels, assessed)
    advance(1)
    own_block = (block.start, block.stop) if blocks.is_coupled(task, spec.method_pass) else None
    keeps_changes = task.options.record is not None
    served = _kernels_served(task, spec.method_pass)
    reports = []
    for lane, row in own_rows.items():
        for index, (solution, features) in enumerate(zip(solved[lane], served, strict=False)):
            made = report_of(
                solution, row, tuple(features), own_block, projector.name, keeps_changes
            )
            sums = [
                ErrorSums.total(errors[lane][kernel] for kernel in own)
                for own in features.values()
                if lane in errors
            ]
            reports.append(made._replace(solve=index, errors=tuple(sums)))
    return reports


def _kernels_served(task: Task, method_pass: MethodPass) -> list[dict[int, list[int]]]:
    """Return for each solve of a slice the features that it goes into, and their kernels in it.

    FBP's kernels count as one solve.
    """
    requests = task.options.requests
    kernels_of = {
        place: [method_pass.kernels.index(kernel) for kernel in requests[place].feature.kernels]
        for place in method_pass.requests
    }
    if not METHODS[method_pass.method].iterates_for_each_kernel:
        return [kernels_of]
    return [
        {place: [kernel] for place, own in kernels_of.items() if kernel in own}
        for kernel in range(len(method_pass.kernels))
    ]


def _threads(task: Task, block: range, cores: int) -> int:
    """Each thread of a slab needs scratch memory, so a tight budget may leave some cores idle."""
    for method_pass in task.volume_plans:
        lanes = len(blocks.solved_rows(task, method_pass, block)) + 2
        cores = blocks.volume_budget(task, method_pass).threads(lanes, cores)
    return cores


def _progress(
    task: Task, rows: dict[int, int], share: float, context: RunContext
) -> tuple[OnIteration, Callable[[float], None]]:
    """Return what a solver calls in each iteration, and what moves the bar to a share of it."""
    shown = 0.0

    def advance(done: float) -> None:
        nonlocal shown
        if done > shown:  # a second solve begins from zero again
            context.progress.advance(len(rows) * share * (done - shown))
            shown = done

    def report(lane: int, iteration: int, change: float, done: float) -> None:
        context.checkpoint()
        advance(done)
        if task.options.callback is not None and lane in rows:
            task.options.callback(rows[lane], iteration, change)

    return report, advance


def _starts(task: Task, spec: BatchSpec) -> list[np.ndarray] | None:
    """Return the user's start values on the grid, at the scale of the sinograms."""
    if task.init is None or "init" not in METHODS[spec.method_pass.method].takes:
        return None
    grid, first = spec.lanes[0].plan.grid, task.source.rows.start
    margins = [(m, m) for m in np.subtract((grid.rows, grid.columns), task.shape) // 2]
    return [
        np.pad(task.init[lane.row - first] / lane.sinogram.scale, margins)
        for lane in spec.lanes
        if lane.row is not None
    ]
