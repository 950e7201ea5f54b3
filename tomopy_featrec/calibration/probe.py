"""A close look at a few rows of a scan, from which its calibration is found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..machine.team import Team
from ..methods.batch import Solution
from ..preprocess.chance import MOST_VIEWS
from ..preprocess.corrections import AxisLine
from ..preprocess.reader import Reader
from ..preprocess.rows import Screenings
from ..preprocess.sinogram.sinogram import Sinogram
from ..preprocess.source import Source
from ..preprocess.survey import spread_over
from .geometry.trials import COARSE, Trial, solved_trials

CHECKED_ROWS = 3  # the fewest that have a median
WIDEST_TRIAL, _NARROWEST_TRIAL = 1024, 192  # columns
_ROWS_PER_TRIAL = 64  # a scan with fewer has its trials binned, to keep them a small part of a run


@dataclass(frozen=True)
class Probe:
    """Looks at the ``occupied`` slices through a ``reader``, and remembers what it has solved."""

    reader: Reader
    occupied: np.ndarray
    team: Team
    _sinograms: dict[tuple[int, float], Sinogram] = field(default_factory=dict, init=False)
    _solutions: dict[tuple[int, float], Solution] = field(default_factory=dict, init=False)

    def corrected(self, **changes: Any) -> "Probe":
        """Return the probe with these fields of its corrections changed."""
        reader = self.reader.corrected(**changes)
        return (
            self if reader.corrections == self.reader.corrections else replace(self, reader=reader)
        )

    def about(self, axis: AxisLine) -> "Probe":
        return self.corrected(**axis._asdict())

    @property
    def source(self) -> Source:
        return self.reader.source

    @property
    def axis(self) -> AxisLine:
        return self.reader.corrections.axis

    @property
    def screenings(self) -> Screenings:
        return self.reader.screenings(self.reader.screens)

    def sample_rows(self, count: int) -> list[int]:
        return spread_over(self.occupied, count)

    def sinogram(self, row: int, center: float | None = None) -> Sinogram:
        """Return a slice that stands alone, mended, about this centre or its own."""
        key = row, self.reader.centers([row])[0] if center is None else center
        if key not in self._sinograms:
            stack = self.reader.read(range(row, row + 1), np.array(key[1:]))
            self._sinograms[key] = self.screenings.slice(row, stack.row(row).or_air())
        return self._sinograms[key]

    def middle_sinogram(self) -> Sinogram:
        return self.sinogram(*self.sample_rows(1))

    def trial(self, row: int, columns: int, center: float | None = None) -> Trial:
        """Return a slice made small. Of a series it holds one step."""
        views = COARSE[1] if self._is_binned(columns) else MOST_VIEWS
        return Trial.of(self.sinogram(row, center).fullest_timestep(), columns, views)

    def solved(self, rows: Sequence[int], centers: Any = None) -> dict[int, Solution]:
        """Return the trial solves of those of these slices that hold a sample.

        Binned trials that leave a doubt are solved again in finer pixels.
        """
        centers = self.reader.centers(rows) if centers is None else centers
        keys = list(zip(rows, centers, strict=True))
        factor = math.ceil(math.sqrt(_ROWS_PER_TRIAL / len(self.source.rows)))
        columns = int(np.clip(-(-self.source.columns // factor), _NARROWEST_TRIAL, WIDEST_TRIAL))
        new = [key for key in keys if key not in self._solutions]
        if self.sinogram(*keys[0]).field_of_view.is_truncated:
            columns = WIDEST_TRIAL  # a wide grid of coarse pixels would fit almost anything
        found = self._solved(new, columns)
        is_suspect = [own.fit.is_suspect for own in found if own.fit]
        if 2 * sum(is_suspect) > len(is_suspect) and self._is_binned(columns):
            found = self._solved(new, WIDEST_TRIAL)
        self._solutions.update(zip(new, found, strict=True))
        return {key[0]: self._solutions[key] for key in keys if self._solutions[key].fit}

    def _solved(self, keys: Sequence[tuple[int, float]], columns: int) -> list[Solution]:
        trials = self.team.map(lambda key: self.trial(key[0], columns, key[1]), keys)
        return solved_trials(trials, self.team)

    def _is_binned(self, columns: int) -> bool:
        return columns < min(self.source.columns, WIDEST_TRIAL)
