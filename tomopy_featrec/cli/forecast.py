"""The error that a run will have, and its time and memory, from a few of its rows."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..preprocess.rows import Screenings
from ..preprocess.sinogram.raw import rows_about
from ..run.blocks import cut, lanes_of, solved_rows, working_bytes
from ..run.context import RunContext
from ..run.job import Job
from ..run.reports import errors_by_feature
from ..run.solving import read_block, solve_block

_SLICES = 3  # that stand alone
_SLAB, _JUDGED = 14, 6  # rows of a volume that are solved, in 16 lanes, and those that count
# What a run takes beside its blocks: to load, to find the axis and to draw the preview.
_FIXED_SECONDS, _FIXED_BYTES = 4.0, 300 * 2**20
_AIR_SHARE = 0.15  # of the time of a slice with a sample, for reading, screening and filtering
_ASSESSED_COST = 2.0  # slices' worth of time, for each row whose error is estimated


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    cores: int


class Forecast:
    """Of a series, the window in the middle stands for all."""

    def __init__(self, job: Job, context: RunContext) -> None:
        self._survey, self._context, self._windows = job.survey, context, len(job)
        self._whole = task = job[len(job) // 2]
        (self._middle,) = job.survey.sample_rows(1)
        within = task.part_around(range(self._middle, self._middle + 1)) or task.rows
        self._rows = rows_about(self._middle, _SLAB, within)
        self._few = replace(task, rows=self._rows, parts=(self._rows,)) if task.volume else task
        self.errors = self._errors()  # first, so that the loops are compiled before they are timed

    def _errors(self) -> list[float | None]:
        """Return the estimated relative error of each feature."""
        task, context = replace(self._few, assessed=self._whole.rows), self._context
        blocks = [range(row, row + 1) for row in self._survey.sample_rows(_SLICES)]
        if task.volume:
            blocks = [rows_about(self._middle, _JUDGED, self._rows)]
        results = (solve_block(task, block, read_block(task, block), context) for block in blocks)
        reports = [report for steps in results for result in steps for report in result.reports]
        return [sums.relative for sums in errors_by_feature(reports, len(task.options.requests))]

    def cost(self) -> Cost:
        """Time a few rows, and scale that up."""
        task, cores = self._whole, self._context.cores
        own, method_pass = cut(task, self._context), task.passes[0]
        lanes = _ASSESSED_COST * len(task.assessed)
        for block in own.blocks:
            has_sample = np.isin(solved_rows(task, method_pass, block), self._survey.occupied)
            lanes += lanes_of(task, method_pass, block) * max(_AIR_SHARE, has_sample.mean())
        seconds = self._windows * lanes * self._seconds_for_each_lane() / cores
        return Cost(_FIXED_SECONDS + seconds, _FIXED_BYTES + working_bytes(task, own), cores)

    def _seconds_for_each_lane(self) -> float:
        """Return the processor's time, in which threads that wait for each other do not count."""
        screenings = Screenings(self._whole.screenings.mend)
        task = replace(self._few, screenings=screenings, assessed=())
        block = self._rows[: len(cut(self._few, self._context).blocks[0])]
        start = time.process_time()
        solve_block(task, block, read_block(task, block), self._context)
        return (time.process_time() - start) / lanes_of(task, task.passes[0], block)
