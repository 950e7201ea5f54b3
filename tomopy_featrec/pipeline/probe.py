"""A look at a few rows of a scan, from which its geometry is found and checked."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arguments.options import Options
from ..calibration.occupancy import occupied_rows
from ..calibration.rows import Screenings
from ..engine.task import Task
from ..inspection.trials import Trial
from ..machine.limits import usable_cores
from ..machine.team import Team
from ..sinogram.binning import evenly_spaced
from ..sinogram.misfit import Fit
from ..sinogram.noise import signal_and_noise_of_rows
from .reader import ScanReader
from .source import ScanSinograms, as_stack, to_parallel

_ROWS_AT_ONCE = 64  # of a few views; a multiple of every binning
_TRIAL_COLUMNS, _TRIAL_VIEWS = 1024, 120  # at most
_MOST_DEAD = 0.25  # of a row's pixels; a row with more lies outside the beam


@dataclass(frozen=True)
class ScanProbe:
    """``screenings`` keeps the faults of the rows that were looked at, for the run to use."""

    reader: ScanReader
    screenings: Screenings
    cores: int

    @classmethod
    def of(cls, reader: ScanReader, options: Options) -> "ScanProbe":
        return cls(
            reader, Screenings(options.screens_for_geometry), options.ncore or usable_cores()
        )

    @cached_property
    def occupied(self) -> np.ndarray:
        """The slices in which a few views show a sample, or all if none stands out."""
        selection, signals, noises = self.reader.selection, [], []
        rows = selection.detector_rows(selection.slices)
        for top in range(rows.start, rows.stop, _ROWS_AT_ONCE):
            tomo, dead = self.reader.few_views(slice(top, min(top + _ROWS_AT_ONCE, rows.stop)))
            signal, noise = signal_and_noise_of_rows(tomo)
            # Outside the beam, filling in the many dead pixels turns noise into structure.
            signals.append(signal * (np.median(dead.mean(2), 0) < _MOST_DEAD))
            noises.append(noise)
        signal, noise = (
            np.concatenate(parts).reshape(len(selection.rows), -1).max(1)
            for parts in (signals, noises)
        )
        return np.flatnonzero(occupied_rows(signal, noise))

    def sample_rows(self, count: int) -> list[int]:
        """Return up to so many slices, spread evenly over the sample."""
        return self.occupied[evenly_spaced(self.occupied.size, count)].tolist()

    def trials(self, rows: Sequence[int], centers: np.ndarray) -> dict[int, Trial]:
        """Return these slices, mended and made small, each about the axis that is given for it."""
        trials = {}
        for row, center in zip(rows, centers[:, None], strict=True):
            lines = to_parallel(
                self.reader.selection, self.reader.read(range(row, row + 1)), center
            )
            sinogram = self.screenings.slice(row, as_stack(lines, center, row).row(row))
            trials[row] = Trial.of(sinogram, _TRIAL_COLUMNS, _TRIAL_VIEWS)
        return trials

    def task(self, source: ScanSinograms, options: Options) -> Task:
        """Return the task for a run, which takes over the screenings if it mends alike."""
        screenings = self.screenings.with_mend(options.mends)
        return Task(source, options, source.slice_shape(options), screenings)

    def fits(self, trials: dict[int, Trial]) -> dict[int, Fit]:
        """Solve the trials, and return the fits of those that hold a sample."""
        with closing(Team(self.cores)) as team:
            fits = team.map(Trial.fit, list(trials.values()))
        return {row: fit for row, fit in zip(trials, fits, strict=True) if fit}
