"""A look at a few rows of a scan, from which its geometry is found and checked."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arguments.options import Options
from ..calibration.occupancy import occupied_rows
from ..calibration.rows import Screenings
from ..calibration.weight import factor_for_slices
from ..engine.task import Task
from ..engine.windows import Series
from ..inspection.trials import Trial, fits_of_trials
from ..machine.limits import usable_cores
from ..machine.team import Team
from ..prepare.lost_rays import Loss
from ..sinogram.binning import evenly_spaced
from ..sinogram.misfit import Fit
from ..sinogram.noise import signal_and_noise_of_rows
from ..sinogram.sinogram import Sinogram
from .axis_line import AxisLine
from .reader import ScanReader
from .source import ScanSinograms, as_stack, to_parallel

_ROWS_AT_ONCE = 64  # of a few views; a multiple of every binning
_TRIAL_COLUMNS, _TRIAL_VIEWS = 1024, 120  # at most
_ROWS_PER_ASSESSED, _MOST_ASSESSED = 16, 12  # each costs about three slices of a batch
_WEIGHED_ROWS = 3  # those that the check of the geometry has screened already
_MOST_DEAD = 0.25  # of a row's pixels; a row with more lies outside the beam


@dataclass(frozen=True)
class ScanProbe:
    """``screenings`` keeps the faults of the rows that were looked at, for the run to use."""

    reader: ScanReader
    screenings: Screenings
    cores: int
    _sinograms: dict[tuple[int, float], Sinogram] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, reader: ScanReader, options: Options, series: Series | None = None) -> "ScanProbe":
        """Of a ``series``, the probe looks at some steps from its whole length."""
        if series:
            overview = series.overview
            reader = reader.of_timesteps(overview.views, overview.timesteps)
        return cls(
            reader, Screenings(options.screens_for_geometry), options.ncore or usable_cores()
        )

    def with_physics(self, exposure_angle: float, paganin: float) -> "ScanProbe":
        """Return the probe with another reader. Neither changes which rows are occupied."""
        other = replace(self, reader=self.reader.with_physics(exposure_angle, paganin))
        vars(other)["occupied"] = self.occupied
        return other

    @cached_property
    def occupied(self) -> np.ndarray:
        """The slices in which a few views show a sample, or all if none stands out."""
        selection = self.reader.selection
        rows = selection.detector_rows(selection.slices)

        def of_rows(top: int) -> np.ndarray:
            tomo, losses = self.reader.few_views(slice(top, min(top + _ROWS_AT_ONCE, rows.stop)))
            signal, noise = signal_and_noise_of_rows(tomo)
            # Outside the beam, filling in the many dead pixels turns noise into structure.
            is_dead = (losses >= Loss.DEAD) & (losses <= Loss.GAP)
            return np.array([signal * (np.median(is_dead.mean(2), 0) < _MOST_DEAD), noise])

        with closing(Team(self.cores)) as team:
            parts = team.map(of_rows, range(rows.start, rows.stop, _ROWS_AT_ONCE))
        signal, noise = np.hstack(parts).reshape(2, len(selection.rows), -1).max(2)
        return np.flatnonzero(occupied_rows(signal, noise))

    def sample_rows(self, count: int) -> list[int]:
        """Return up to so many slices, spread evenly over the sample."""
        return self.occupied[evenly_spaced(self.occupied.size, count)].tolist()

    def sinogram(self, row: int, center: float) -> Sinogram:
        """Return a slice that stands alone, mended, about this axis."""
        if (row, center) not in self._sinograms:
            centers, reader = np.array([center]), self.reader
            lines = to_parallel(reader.selection, reader.read(range(row, row + 1)), centers)
            raw = as_stack(reader, lines, centers, row).row(row)
            self._sinograms[row, center] = self.screenings.slice(row, raw)
        return self._sinograms[row, center]

    def middle_sinogram(self, axis: AxisLine) -> Sinogram:
        """Return the slice in the middle of the sample, about this axis."""
        rows = self.sample_rows(1)
        return self.sinogram(rows[0], axis.centers(self.reader.selection, rows)[0])

    def trials(self, rows: Sequence[int], centers: Iterable[float]) -> dict[int, Trial]:
        """Return these slices made small, each about its axis. Of a series they hold one step."""
        return {
            row: Trial.of(
                self.sinogram(row, center).fullest_timestep(), _TRIAL_COLUMNS, _TRIAL_VIEWS
            )
            for row, center in zip(rows, centers, strict=True)
        }

    def task(self, source: ScanSinograms, options: Options) -> Task:
        """Return the task for a run, which takes over the screenings if it mends alike.

        A few rows stand for the scan in the estimate of its error, unless each gets a record.
        """
        screenings, count = self.screenings.with_mend(options.mends), self.occupied.size
        few = self.sample_rows(int(np.clip(count // _ROWS_PER_ASSESSED, 1, _MOST_ASSESSED)))
        assessed = few if options.record is None else source.rows
        return Task(source, options, source.slice_shape(options), screenings, assessed=assessed)

    def with_shared_weight(self, task: Task, axis: AxisLine) -> Task:
        """Let a few slices choose the weight for all, which is quicker than each for itself."""
        if task.options.ndim == 3 or task.options.is_series or not task.reconstructs_image:
            return task
        rows = self.sample_rows(_WEIGHED_ROWS)
        sinograms = list(map(self.sinogram, rows, axis.centers(self.reader.selection, rows)))
        with closing(Team(self.cores)) as team:
            factor = factor_for_slices(sinograms, task.options.tuning, team)
        return replace(task, weight_factor=factor)

    def fits(self, trials: dict[int, Trial]) -> dict[int, Fit]:
        """Solve the trials, and return the fits of those that hold a sample."""
        with closing(Team(self.cores)) as team:
            fits = fits_of_trials(list(trials.values()), team)
        return {row: fit for row, fit in zip(trials, fits, strict=True) if fit}
