"""Rays that cross rows: which rows and slices belong together, and the batch that holds both.

Rows and slices are counted alike, from the first chosen one, and may lie beyond the chosen ones.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..beams import Rays
from ..machine.team import Team
from ..methods.batch import Batch
from ..operators.plan import Plan, Tuning
from ..preprocess.reader import Reader
from ..preprocess.sinogram.raw import RawSinogram, SinogramStack, rows_about
from ..preprocess.sinogram.sinogram import Sinogram
from ..preprocess.survey import Survey
from .plans import completed, new_plan
from .sample import contrasts
from .trial_solves import batch_with_plans

if TYPE_CHECKING:
    from .volume import Volume

_CONTRAST_SLICES = 16


class Band(NamedTuple):
    """The ``rows`` whose rays are fitted, and all ``slices`` in which those can meet the sample."""

    rows: range
    slices: range

    @property
    def lanes(self) -> range:
        return range(min(self.rows.start, self.slices.start), max(self.rows.stop, self.slices.stop))


@dataclass(frozen=True)
class Crossing:
    """The scan of a ``reader`` as a ``volume``, which is to be solved by this ``plan``."""

    reader: Reader
    volume: "Volume"
    plan: Plan

    @property
    def sample(self) -> range:
        """The slices that may hold the sample, as far as any ray reaches."""
        reached = self._slices_met_by(self.reader.source.detector_slices)
        if self.volume.heights is None:
            return reached
        return _common(reached, self._between(np.array(self.volume.heights)))

    def band(self, wanted: range) -> Band:
        """Return what has to be solved so that these slices have all their rays."""
        ends = self.height_of(wanted.start - 1), self.height_of(wanted.stop)
        shadow = self._between(self._rays.shadow(ends, self.plan.geometry.radius_in_voxels))
        rows = _common(shadow, self.reader.source.detector_slices)
        slices = _common(self._slices_met_by(rows), self.sample)
        return Band(rows, range(min(slices.start, wanted.start), max(slices.stop, wanted.stop)))

    def plan_for(self, band: Band) -> Plan:
        first = band.lanes.start
        slices = range(band.slices.start - first, band.slices.stop - first)
        grid = replace(self.plan.grid, first_height=self.height_of(first), slices=slices)
        return replace(self.plan, grid=grid)

    def sinograms(self, band: Band, stack: SinogramStack, team: Team) -> list[Sinogram]:
        """Return one for each lane. A row of air counts too, as its rays bound the sample."""
        screenings, like = self.reader.screenings(self.reader.mend), stack.row(band.rows.start)
        nothing = np.zeros(like.values.shape, np.float32)

        def sinogram(row: int) -> Sinogram:
            raw: RawSinogram = stack.row(row) if row in band.rows else like
            if row not in band.rows or not raw.measured.any():
                raw = raw._replace(values=nothing, measured=nothing == 0)
                return Sinogram(raw, None, self.volume.data, nothing, nothing != 0)
            own = self.volume.sinogram(row, raw, screenings)
            return replace(own, estimates=own.estimates._replace(is_air=False))

        return team.map(sinogram, band.lanes)

    def batch(self, band: Band, team: Team) -> Batch:
        """Return a batch for a trial."""
        sinograms = self.sinograms(band, self.reader.read(band.rows), team)
        return batch_with_plans(sinograms, [self.plan_for(band)] * len(sinograms), team)

    @property
    def _rays(self) -> Rays:
        assert self.plan.grid.beam is not None
        return self.plan.grid.beam.rays(self.plan.grid.theta)

    def _slices_met_by(self, rows: range) -> range:
        ends = self.height_of(rows.start), self.height_of(rows.stop - 1)
        geometry, grid = self.plan.geometry, self.plan.grid
        radius = min(geometry.radius_in_voxels * geometry.reach, max(grid.rows, grid.columns) / 2)
        return self._between(self._rays.heights(2 * geometry.radius, ends, radius))

    def height_of(self, row: int) -> float:
        source = self.reader.source
        return float(source.heights(row) - (source.saved_shape[1] - 1) / 2) / source.factor

    def _between(self, heights: np.ndarray) -> range:
        low, high = heights - self.height_of(0)
        return range(math.floor(low + 1e-6), math.ceil(high - 1e-6) + 1)


def _common(first: range, second: range) -> range:
    """Return what two ranges share, or else the end of the second that is nearest the first."""
    start = min(max(first.start, second.start), second.stop - 1)
    return range(start, max(start + 1, min(first.stop, second.stop)))


def trial_crossing(volume: "Volume", reader: Reader, tuning: Tuning | None = None) -> Crossing:
    plan = new_plan("edge", 3, volume.geometry, volume.data, (8, 8), tuning or Tuning())
    return Crossing(reader, volume, completed(plan, volume.sample))


def contrast_across_rows(volume: "Volume", reader: Reader, team: Team) -> float:
    """Return the contrast of the slices about the rows that show the most."""
    narrow = volume.geometry._replace(is_truncated=False, reach=1.0)
    crossing = trial_crossing(replace(volume, geometry=narrow), reader)
    survey = Survey.of(reader, team)
    middle = round(np.average(reader.rows, weights=survey.signal**2 + 1e-30))
    if narrow.beam and narrow.beam.vectors:  # a helix shows any slice in any row
        middle = (crossing.sample.start + crossing.sample.stop) // 2
    slices = rows_about(middle, _CONTRAST_SLICES, crossing.sample)
    found = contrasts(crossing.batch(Band(crossing.band(slices).rows, slices), team))
    return float(np.quantile(found, 0.75))  # a plate may fill only some of them
