"""One slice of a scan under several axes, options or numbers of views, for ``featrec try``."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._checks import warn
from ..calibration.data import Calibration
from ..calibration.plate import with_extent
from ..calibration.scan import calibrate
from ..calibration.volume import Volume, estimate_volume
from ..features.edges.linking import linked_slice
from ..machine.progress import Progress
from ..methods.options.options import Options
from ..preprocess.corrections import AxisLine
from ..preprocess.rows import Screenings
from ..preprocess.source import Source
from ..run.context import RunContext
from ..run.empty_maps import why_empty
from ..run.flow import edge_thresholds
from ..run.job import Job
from ..run.reports import errors_by_feature
from ..run.solving import BlockResult, read_block, solve_block
from ..run.task import Task


class Setting(NamedTuple):
    """What one panel is solved with. With ``most_views``, its error is estimated too."""

    options: Options
    axis: AxisLine | None = None  # this and the next in place of the calibration's
    paganin: float | None = None
    most_views: int | None = None
    lean: float | None = None  # in place of the calibration's too


class Panel(NamedTuple):
    image: np.ndarray
    error: float | None


def panels_of(
    source: Source, calibration: Calibration, trials: Sequence[Setting], row: range
) -> list[Panel]:
    """Return the slice for each trial."""
    context = RunContext.of(trials[0].options)
    tasks = [_task(source, calibration, trial, row, context) for trial in trials]
    is_volume = tasks[0].volume is not None
    # Slices that differ only in their axis go side by side, which is three times as quick.
    varies_axis = not is_volume and trials[0].axis
    kinds = groupby(tasks, lambda task: task.options if varies_axis else id(task))
    groups = [list(group) for _, group in kinds]
    workers = context.cores if len(groups) == len(tasks) and not is_volume else 1
    with closing(Progress(len(tasks), True, unit="panel")) as bar, context.team(workers) as team:
        own = RunContext(context.cores // workers, progress=bar, device=context.device)
        drawn = team.map(lambda group: _solved(group, calibration, row, own), groups)
    return [panel for group in drawn for panel in group]


def _task(
    source: Source, known: Calibration, trial: Setting, row: range, context: RunContext
) -> Task:
    (options, axis, paganin, most_views, lean), thresholds = trial, known.edge_thresholds
    known = known.replace(warning=None, is_rolled=known.is_rolled and not axis)
    known.paganin = known.paganin if paganin is None else paganin
    if known.beam and lean is not None:
        known.beam, options = (
            replace(known.beam, lamino_angle=lean),
            replace(options, lamino_angle=None, source_distance=None),
        )
    options = replace(options, calibration=known, paganin=None, exposure_angle=None)
    with context.team() as team:
        own = calibrate(source, options, axis, team)
        thresholds |= own.edge_thresholds | thresholds  # those of this trial's sigma and weight
        task = Job(source, own, options, context).first
        if not most_views:
            return task
        reader = task.reader.but(most_views=most_views)
        volume = task.volume and Volume.of(
            with_extent(estimate_volume(reader, team), reader, team), reader
        )
    return replace(
        task, reader=reader, volume=volume, assessed=row, screenings=Screenings(options.mends)
    )


def _solved(
    tasks: Sequence[Task], known: Calibration, block: range, context: RunContext
) -> list[Panel]:
    task, stacks = tasks[0], [read_block(task, block) for task in tasks]
    stack = stacks[0]
    if len(tasks) > 1:
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(own, name) for own in stacks])
            for name in ("values", "measured", "centers", "losses")
        }
        stack = replace(stack, first=0, **joined)
        block = range(len(tasks))
        task = replace(
            task, rows=block, screenings=Screenings(task.options.mends), solves_once=True
        )
    (result,) = solve_block(task, block, stack, context)
    panels = [_panel(task, known, result, index) for index in range(len(block))]
    lacks_edges = result.levels[0] is not None and not np.any(panels)
    warn(why_empty((report.entry for report in result.reports), task.options, lacks_edges))
    (sums,) = errors_by_feature(result.reports, 1)
    return [Panel(image, sums.relative) for image in panels]


def _panel(task: Task, known: Calibration, result: BlockResult, index: int) -> np.ndarray:
    components, levels = result.outputs[0][:, index], result.levels[0]
    if levels is None:
        return components if len(components) > 1 else components[0]
    request, own = task.options.requests[0], levels[index : index + 1]
    low, high = edge_thresholds(known, request, own, 2, task.options.tuning)[:, 0]
    return linked_slice(components[0], low, high).astype(np.float32)
