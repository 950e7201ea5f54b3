"""The work on one block of rows. It is the same on a thread and on a cluster's worker."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..calibration.plans import batches_by_timestep, with_completed_plans
from ..calibration.weight import with_chosen_weights
from ..features.kernels import Kernel
from ..machine.memory import GIB, reserved
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, OnIteration
from ..methods.feature_filter import feature_maps
from ..preprocess.sinogram.raw import SinogramStack
from ..preprocess.sinogram.timesteps import views_by_timestep
from . import blocks
from .batches import BatchSpec, batches_of
from .context import RunContext
from .error_estimate import Solved, error_sums
from .outputs import BlockOutputs, trace_edges
from .reports import Place, SolveReport, reports_of
from .revising import solve_and_revise
from .task import MethodPass, Task


class BlockResult(NamedTuple):
    """An array ``(components, slices, rows, columns)`` for each feature, and how it came about.

    An edge map is still the strengths of its edges, with the ``levels`` of its slices beside it.
    """

    outputs: list[np.ndarray]
    levels: list[np.ndarray | None]
    reports: list[SolveReport]
    unmeasured_views: np.ndarray  # (slices, views): those without a ray
    losses: np.ndarray  # how many pixels of each kind carried no information
    timestep: int | None
    doubts: dict[tuple[int, int], np.ndarray]  # as in ``BlockOutputs``


def read_block(task: Task, block: range) -> SinogramStack:
    return task.reader.read(blocks.rows_to_read(task, block))


def solve_block(
    task: Task, block: range, stack: SinogramStack, context: RunContext
) -> list[BlockResult]:
    """Return a block's features in each wanted time step, given what ``read_block`` has read."""
    outputs = {step: BlockOutputs(task, block) for step in task.mapped_timesteps}
    reports: list[SolveReport] = []
    threads = _threads(task, block, context.cores)
    with closing(Team(threads, context.checkpoint, context.shared_cores, context.device)) as team:
        for spec in batches_of(task, block, stack, team):
            slices = spec.lanes[0].plan.grid.slices_among(len(spec.lanes))
            size = spec.budget.bytes_for(len(spec.lanes), team.size, len(slices))
            with team.after_waiting_for(reserved(size, spec.budget.room, context.checkpoint)):
                reports += _solve_batch(task, block, spec, outputs, context, team)
        trace_edges(list(outputs.values()), team)
    if not reports:  # a mask hides these rows
        for own in outputs.values():
            own.clear()
        context.progress.advance(len(block) * len(task.wanted_timesteps))
    rows, spans = stack.read(block), views_by_timestep(stack.timesteps)

    def result(step: int | None) -> BlockResult:
        own, unmeasured = outputs[step], np.asarray(~rows.measured[:, spans[step]].any(axis=2))
        # The losses were counted over all views that were read, so a step gets its share.
        share = unmeasured.shape[1] / rows.theta.size
        losses = rows.losses.sum(axis=0) * share
        own_reports = [report for report in reports if report.entry.timestep == step]
        return BlockResult(
            own.arrays, own.levels, own_reports, unmeasured, losses, step, own.doubts
        )

    return list(map(result, task.wanted_timesteps))


def _solve_batch(
    task: Task,
    block: range,
    spec: BatchSpec,
    outputs: Mapping[int | None, BlockOutputs],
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
    report, advance = _progress(task, own_rows, spec.share * len(task.wanted_timesteps), context)
    batches = _batches(task, spec, report, team)
    solve = METHODS[spec.method_pass.method].solve_steps if task.solves_once else solve_and_revise
    solved = dict(zip(batches, solve(list(batches.values()), kernels), strict=True))
    assessed = [lane for lane, row in own_rows.items() if row in task.assessed]
    steps = {step: (batch, solved[step]) for step, batch in batches.items()}

    def keep(step: int | None, lane: int, maps: list[np.ndarray]) -> None:
        outputs[step].keep_with_fewer_views(rows[lane], maps)

    keeps = keep if task.has_detector else None
    errors = error_sums(steps, kernels, task.wanted_timesteps, assessed, keeps)
    for step, own in outputs.items():
        _store(own, spec.method_pass, solved, step, rows, team)
    advance(1)
    own_block = (block.start, block.stop) if blocks.is_coupled(task, spec.method_pass) else None
    return [
        report
        for step in task.wanted_timesteps
        for lane, row in own_rows.items()
        for report in reports_of(
            task,
            spec.method_pass,
            solved[step][lane],
            errors[step].get(lane),
            Place(row, step, task.first_view_of(step), own_block, projector.name),
        )
    ]


def _batches(
    task: Task, spec: BatchSpec, report: OnIteration, team: Team
) -> dict[int | None, Batch]:
    """Return the batch of each time step that has to be solved, with its plans completed."""
    projector = spec.budget.projector
    batch = Batch(
        [lane.sinogram for lane in spec.lanes],
        [lane.plan for lane in spec.lanes],
        projector.builder(team),
        team,
        report,
        projector.may_merge_views,
        [lane.neighbourhood for lane in spec.lanes],
    )
    if task.volume is None:
        batch = with_chosen_weights(with_completed_plans(batch), task.weight_factor)
    batches, needed = batches_by_timestep(batch), set(task.mapped_timesteps)
    if METHODS[spec.method_pass.method].for_series:
        needed = set(batches)
    elif task.options.compares_timesteps:
        needed |= {step + k for step in needed for k in (-1, 1) if step is not None}
    return {
        step: replace(own, starts=_starts(task, spec, step))
        for step, own in batches.items()
        if step in needed
    }


def _store(
    outputs: BlockOutputs,
    method_pass: MethodPass,
    solved: Mapping[int | None, Solved],
    step: int | None,
    rows: Mapping[int, int],
    team: Team,
) -> None:
    """Make one time step's features from these lanes, which hold these rows."""
    kernels = method_pass.kernels
    maps_of = feature_maps(solved[step], kernels, kernels)

    def rate(lane: int, kernel: Kernel) -> np.ndarray:
        """Central, but one-sided at the ends and beside a step without views."""
        assert step is not None
        nearby = (k for k in (step - 1, step, step + 1) if k in solved)
        known = [k for k in nearby if solved[k][lane][0].sinogram.values.any()]
        ends = (known[0], known[-1]) if step in known else (step, step)
        earlier, later = (feature_maps(solved[k], kernels, [kernel])(lane)[0] for k in ends)
        return (later - earlier) / max(1, ends[1] - ends[0])

    def store(lane: int) -> None:
        sinogram = solved[step][lane][0].sinogram
        outputs.store(rows[lane], method_pass, maps_of(lane), partial(rate, lane), sinogram)

    team.map(store, list(rows))


def _threads(task: Task, block: range, cores: int) -> int:
    """Return how many cores may work on a block. In a slab each needs scratch memory."""
    for method_pass in () if task.crossing else task.volume_plans:
        lanes = blocks.lanes_of(task, method_pass, block)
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


def _starts(task: Task, spec: BatchSpec, step: int | None) -> list[np.ndarray] | None:
    """Return the user's start values on the grid, at the scale of the sinograms."""
    if task.init is None or "init" not in METHODS[spec.method_pass.method].takes:
        return None
    grid = spec.lanes[0].plan.grid
    margins = [(m, m) for m in np.subtract((grid.rows, grid.columns), task.shape) // 2]
    return [
        np.pad(task.init[step][lane.row] / lane.sinogram.scale, margins)
        for lane in spec.lanes
        if lane.row is not None
    ]
