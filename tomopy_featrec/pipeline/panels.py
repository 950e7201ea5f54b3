"""One slice of a scan under several axes or options."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..arguments.arrays import Stack
from ..arguments.options import Options
from ..edges.linking import linked_slice, thresholds
from ..machine.limits import usable_cores
from ..machine.progress import Progress
from ..machine.team import Team
from .axis_line import AxisLine
from .feed import Feed
from .job import Job, Result


def panels_of(
    feed: Feed, trials: Sequence[tuple[AxisLine, Options]], row: range
) -> list[np.ndarray]:
    """Return the slice for each trial. In a volume, all share the survey of the last."""
    last = Job.of(feed, *trials[-1]).surveyed()
    jobs = [replace(Job.of(feed, *trial), survey=last.survey) for trial in trials]
    # Slices that differ only in their axis go side by side, which is three times as quick.
    kinds = groupby(jobs, lambda job: id(job) if job.survey else (job.options, job.grid))
    groups = [list(group) for _, group in kinds]
    cores = last.options.ncore or usable_cores()
    teams = cores if len(groups) == len(jobs) and not last.survey else 1
    with closing(Progress(len(jobs), True, unit="panel")) as progress, closing(Team(teams)) as team:
        drawn = team.map(lambda group: _solved(group, row, cores // teams, progress), groups)
    return [panel for group in drawn for panel in group]


def _solved(jobs: list[Job], row: range, cores: int, progress: Progress) -> list[np.ndarray]:
    first = replace(jobs[0], options=replace(jobs[0].options, ncore=cores))
    if len(jobs) == 1:
        return [_panel(first, first.solve(row, first.read(row), progress), 0)]
    stacks = [job.read(row)[0] for job in jobs]
    values, measured, centers = (
        np.concatenate([getattr(one, name) for one in stacks])
        for name in ("values", "measured", "centers")
    )
    stack = Stack(values, measured, stacks[0].theta, centers)
    result = replace(first, is_rough=True).solve(stack.rows, (stack, np.zeros(len(jobs))), progress)
    return [_panel(first, result, index) for index in stack.rows]


def _panel(job: Job, result: Result, index: int) -> np.ndarray:
    image, levels = result.features[0][..., index, :, :], result.levels[0]
    detector = job.options.requests[0].feature.detector
    if detector is None or levels is None:
        return image
    low, high = thresholds(detector, levels[index : index + 1], 2)[:, 0]
    return linked_slice(image, low, high).astype(np.float32)
