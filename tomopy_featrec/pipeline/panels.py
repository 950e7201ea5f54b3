"""One slice of a scan under several axes, options or numbers of views, for ``featrec try``."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._checks import warn
from ..arguments.options import Options
from ..calibration.rows import Screenings
from ..edges.linking import linked_slice, thresholds
from ..engine.context import RunContext
from ..engine.empty_maps import why_empty
from ..engine.reports import errors_by_feature
from ..engine.solving import BlockResult, read_block, solve_block
from ..engine.task import Task
from ..engine.windows import Window
from ..machine.progress import Progress
from ..machine.team import Team
from .axis_line import AxisLine
from .probe import ScanProbe
from .source import ScanSinograms


class Setting(NamedTuple):
    """What one panel is solved with. With ``most_views``, its error is estimated too."""

    axis: AxisLine
    options: Options
    most_views: int | None = None
    paganin: float | None = None  # in place of the reader's


class Panel(NamedTuple):
    image: np.ndarray
    error: float | None


def panels_of(
    probe: ScanProbe, trials: Sequence[Setting], row: range, window: Window | None
) -> list[Panel]:
    """Return the slice for each trial. A volume is calibrated about the axis of the last."""
    tasks = _tasks(probe, trials, row, window)
    is_volume = tasks[0].volume is not None
    # Slices that differ only in their axis go side by side, which is three times as quick.
    varies_axis = not is_volume and all(trial.paganin is None for trial in trials)
    kinds = groupby(
        tasks,
        lambda task: (task.options, task.shape) if varies_axis and not task.assessed else id(task),
    )
    groups = [list(group) for _, group in kinds]
    workers = probe.cores if len(groups) == len(tasks) and not is_volume else 1
    with closing(Progress(len(tasks), True, unit="panel")) as bar, closing(Team(workers)) as team:
        context = RunContext(probe.cores // workers, bar)
        drawn = team.map(lambda group: _solved(group, row, context), groups)
    return [panel for group in drawn for panel in group]


def _tasks(
    probe: ScanProbe, trials: Sequence[Setting], row: range, window: Window | None
) -> list[Task]:
    calibrated: dict[tuple, Task] = {}
    tasks = []
    for axis, options, most_views, paganin in trials:
        reader = probe.reader
        reader = reader if paganin is None else reader.with_physics(reader.exposure_angle, paganin)
        source = replace(ScanSinograms.of(reader, axis, options), most_views=most_views)
        task = probe.task(source, options)
        if window:
            task = task.in_window(window)
            source = source.of_timesteps(window.views, window.timesteps)
        same_data = source.every_ray, options.mends, most_views, paganin
        if same_data not in calibrated:
            about_last = replace(task, source=replace(source, axis=trials[-1].axis))
            calibrated[same_data] = about_last.calibrated(RunContext(probe.cores))
        known, assessed = calibrated[same_data], row if most_views else ()
        tasks.append(
            replace(task, volume=known.volume, weight_factor=known.weight_factor, assessed=assessed)
        )
    return tasks


def _solved(tasks: Sequence[Task], block: range, context: RunContext) -> list[Panel]:
    task, stacks = tasks[0], [read_block(task, block) for task in tasks]
    stack = stacks[0]
    if len(tasks) > 1:
        values, measured, centers = (
            np.concatenate([getattr(own, name) for own in stacks])
            for name in ("values", "measured", "centers")
        )
        stack = replace(
            stack, values=values, measured=measured, centers=centers, first=0, losses=None
        )
        block = range(len(tasks))
        task = replace(
            task, source=stack, screenings=Screenings(task.options.mends), solves_once=True
        )
    (result,) = solve_block(task, block, stack, context)
    panels = [_panel(task, result, index) for index in range(len(block))]
    lacks_edges = result.levels[0] is not None and not np.any(panels)
    warn(why_empty((report.entry for report in result.reports), task.options, lacks_edges))
    (sums,) = errors_by_feature(result.reports, 1)
    return [Panel(image, sums.relative) for image in panels]


def _panel(task: Task, result: BlockResult, index: int) -> np.ndarray:
    components, levels = result.outputs[0][:, index], result.levels[0]
    detector = task.options.requests[0].feature.detector
    if detector is None or levels is None:
        return components if len(components) > 1 else components[0]
    low, high = thresholds(detector, levels[index : index + 1], 2)[:, 0]
    return linked_slice(components[0], low, high).astype(np.float32)
