"""A calibrated scan as tasks: one for each window of time, and one in all for a still sample."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from .._checks import warn
from ..calibration.data import Calibration
from ..calibration.scan import probe_of, reader_of
from ..calibration.volume import Volume
from ..calibration.windows import HALO_BY_SIZE, Series, Window
from ..machine.chunks import evenly_spaced
from ..methods.options.options import Options
from ..preprocess.reader import Reader
from ..preprocess.source import Source
from ..preprocess.survey import Survey
from .blocks import has_room
from .context import RunContext
from .task import Task

_ROWS_PER_ASSESSED, _MOST_ASSESSED = 16, 12  # slices; each costs about three of a batch
# The rows that stand for a volume: all of a few, or else two to four runs. With its halo a run
# fills 16 lanes, which adds about a tenth to the time of a slab.
_FEW_ROWS, _RUN, _ROWS_PER_RUN, _MOST_RUNS = 32, 8, 256, 4


class Job:
    """``series`` has the largest windows that the memory has room for, or those of this ``size``.

    A job that ``assesses`` estimates the error of a few rows. ``init`` has a start value for each
    time step, or one for all.
    """

    def __init__(
        self,
        source: Source,
        calibration: Calibration,
        options: Options,
        context: RunContext,
        assesses: bool = False,
        size: int | None = None,
        init: np.ndarray | None = None,
    ) -> None:
        self.reader = reader_of(source, calibration, options)
        source = self.reader.source  # with the angles that the calibration has corrected
        self.source, self.calibration, self.options = source, calibration, options
        self.series = series = Series.of(options, source)
        with context.team() as team:
            self.survey = Survey.of(probe_of(source, options, team, calibration).reader, team)
        steps = range(len(series.counts)) if series else [None]
        # The user's list and a calibration's file need not travel to the workers.
        bare = replace(options, calibration=None, record=None if options.record is None else [])
        self._task = Task(
            self.reader,
            source.slices,
            bare,
            slice_shape(calibration, options),
            self.reader.screenings(options.mends),
            parts=self.survey.parts if options.ndim == 3 else (),
            init=None if init is None else dict(zip(steps, cycle(init))),
            assessed=self._assessed() if assesses or options.record is not None else (),
            weight_factor=calibration.weight_factor,
            edge_height=calibration.edge_height if calibration.has_one_sign else None,
            gpu_bytes=context.device.room(),
        )
        if series:
            self.series = replace(series, size=size or self._largest_window(series, context))
        self.first = self[0]

    def __len__(self) -> int:
        return len(self.series.windows) if self.series else 1

    def __getitem__(self, index: int) -> Task:
        return self._in_window(self.series.windows[index] if self.series else None)

    @property
    def wanted(self) -> Sequence[int | None]:
        """The time steps that get a result. A still sample has one, None."""
        return self.series.wanted if self.series else [None]

    @property
    def wanted_counts(self) -> list[int]:
        """How many of those lie in each window."""
        windows = self.series.windows if self.series else []
        return [sum(step in self.wanted for step in own.own) for own in windows] or [1]

    @property
    def slices(self) -> int:
        """How many there are in all time steps together."""
        return len(self.source.rows) * len(self.wanted)

    def _in_window(self, window: Window | None) -> Task:
        reader = self.reader.of_timesteps(window.views, window.timesteps) if window else self.reader
        volume = self._volume(reader, window) if self.options.ndim == 3 else None
        screenings = reader.screenings(self.options.mends)
        task = replace(
            self._task, reader=reader, screenings=screenings, volume=volume, window=window
        )
        if task.crossing:  # a hidden row then hides no slice
            sample = task.crossing.sample
            part = range(max(sample.start, 0), min(sample.stop, len(task.rows)))
            return replace(task, parts=(part,) if part else ())
        return task

    def _volume(self, reader: Reader, window: Window | None) -> Volume:
        """A window that the memory has made smaller takes the estimates of the one around it."""
        volumes, series = self.calibration.volumes, self.series
        if not (window and series):
            return Volume.of(volumes[0], reader)
        steps = set(window.steps)
        ranked = sorted(volumes, key=lambda own: len(steps.intersection(own.timesteps)))
        drift = np.zeros(sum(series.counts))
        for own in ranked:
            views = np.concatenate([series.views_of(step) for step in own.timesteps])
            drift[views] = own.drift or 0.0
        volume = Volume.of(ranked[-1], reader, window.views.size / views.size)
        return replace(volume, drift=drift[window.views])

    def _largest_window(self, series: Series, context: RunContext) -> int:
        first_windows = {size: replace(series, size=size).windows[0] for size in HALO_BY_SIZE}
        fitting = (size for size, own in first_windows.items() if has_room(self._in_window(own)))
        size = next(fitting, min(HALO_BY_SIZE))
        if size < min(series.size, len(series.counts)):
            context.log_once(
                f"solving only {size} time steps together, as the memory has no room for more; a "
                "higher memory_gb gives a better result"
            )
        return size

    def _assessed(self) -> Sequence[int]:
        """Return the rows whose error is estimated. Each slice with a record has its own."""
        occupied = self.survey.occupied.tolist()
        if self.options.ndim != 3:
            count = int(np.clip(len(occupied) // _ROWS_PER_ASSESSED, 1, _MOST_ASSESSED))
            has_records = self.options.record is not None
            return self.source.slices if has_records else self.survey.sample_rows(count)
        if self.reader.beam:  # all slices of a block are solved again, however few rows count
            return occupied
        if len(occupied) <= _FEW_ROWS:
            return occupied
        runs = min(_MOST_RUNS, 1 + -(-len(occupied) // _ROWS_PER_RUN))
        tops = evenly_spaced(len(occupied) - _RUN + 1, runs)
        return [row for top in tops for row in occupied[top : top + _RUN]]


def slice_shape(calibration: Calibration, options: Options) -> tuple[int, int]:
    return options.num_gridx or calibration.grid, options.num_gridy or calibration.grid


def warn_if_cropped(job: Job) -> None:
    grid, shape = job.calibration.grid, job.first.shape
    if grid > job.source.columns and min(shape) < grid - 2:
        warn(
            f"this is a half acquisition, which shows {grid} pixels across, and a grid of "
            f"{shape[0]} x {shape[1]} crops it; give num_gridx={grid} and num_gridy={grid}"
        )
