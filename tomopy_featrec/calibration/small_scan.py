"""A whole scan in few and coarse pixels, on which other beams than parallel ones are tried."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..angles import in_order
from ..beams import Beam
from ..geometry import ViewTable
from ..machine.chunks import chunks, evenly_spaced
from ..machine.team import Team
from ..methods.batch import Batch, Solution
from ..methods.left_out import left_out_loss, without_views
from ..operators.plan import Tuning
from ..preprocess.corrections import Corrections
from ..preprocess.reader import Reader
from ..preprocess.rows import calibrated_slice
from ..preprocess.sinogram.binning import bin_pixels, binned
from ..preprocess.source import Source
from ..preprocess.survey import Survey
from .crossing import Crossing, trial_crossing
from .data import VolumeEstimates
from .probe import CHECKED_ROWS
from .trial_solves import solutions_of, trial_batch
from .volume import Volume, estimate_volume

_VIEWS, _LEFT_OUT_EVERY = 48, 4
_TUNING = Tuning(num_iter=20)
_ROWS_AT_ONCE = 32


class Setup(NamedTuple):
    """A geometry to try, in the pixels of the scan's reader."""

    center: float
    beam: Beam
    sense: int = 1  # by which the angles are multiplied
    heights: tuple[float, float] | None = None
    reach: float | None = None


class Outcome(NamedTuple):
    loss: float  # on the views that were left out
    misfit: float


@dataclass(frozen=True)
class SmallScan:
    """Line integrals ``(views, rows, columns)``, with ``factor`` of the reader's pixels in each.

    ``profile`` is a sinogram in the reader's own columns, in which the middle rows count most.
    """

    tomo: np.ndarray
    measured: np.ndarray
    theta: np.ndarray
    factor: int
    given: Setup
    profile: np.ma.MaskedArray
    team: Team

    @classmethod
    def of(cls, reader: Reader, most_columns: int, team: Team) -> "SmallScan":
        """Of a series it holds the step with the most views, and of a stack of fans a few rows."""
        rows, assumed = reader.source.detector_slices, reader.beam
        assert assumed is not None
        factor, steps = math.ceil(reader.source.columns / most_columns), reader.timesteps
        is_taken = np.ones(reader.theta.size, bool)
        order = in_order(
            reader.theta, is_taken if steps is None else steps == np.bincount(steps).argmax()
        )
        few = reader.of_timesteps(np.sort(order[evenly_spaced(order.size, _VIEWS)]), None)
        if assumed.is_flat:
            bands = [
                range(row, row + 1) for row in Survey.of(reader, team).sample_rows(CHECKED_ROWS)
            ]
        else:
            factor = min(factor, len(rows) // CHECKED_ROWS)
            kept = rows[len(rows) % factor // 2 :][: len(rows) // factor * factor]
            bands = chunks(kept, factor * -(-_ROWS_AT_ONCE // factor))

        def read(band: range) -> tuple[np.ndarray, ...]:
            tomo, _, measured, _ = few.lines(band)
            height = (np.array(band) - (rows[0] + rows[-1]) / 2) / len(rows) * (not assumed.is_flat)
            weights = np.exp(-8 * height[:, None] ** 2) * measured
            tomo = np.where(measured, tomo, 0)
            small = binned if assumed.is_flat else bin_pixels
            sums = np.array([(tomo * weights).sum(axis=1), weights.sum(axis=1)])
            return small(tomo, factor), small(measured, factor) == 1, sums

        tomo, measured, sums = zip(*team.map(read, bands), strict=True)
        total, weight = np.sum(sums, axis=0)
        assert few.beam is not None
        given = Setup(float(reader.centers(reader.rows).mean()), few.beam)
        profile = np.ma.array(total / np.maximum(weight, 1e-9), mask=weight == 0)
        return cls(np.hstack(tomo), np.hstack(measured), few.theta, factor, given, profile, team)

    @cached_property
    def estimates(self) -> VolumeEstimates:
        """They are kept whatever is tried, so that no misfit passes for noise."""
        return estimate_volume(self._reader(self.given), self.team)

    def crossing(self, setup: Setup) -> Crossing:
        heights = setup.heights and (setup.heights[0] / self.factor, setup.heights[1] / self.factor)
        reach = self.estimates.reach and (setup.reach or self.estimates.reach)
        reader, known = self._reader(setup), replace(self.estimates, heights=heights, reach=reach)
        return trial_crossing(Volume.of(known, reader), reader, _TUNING)

    def batch(self, setup: Setup) -> Batch:
        if not setup.beam.is_flat:
            crossing = self.crossing(setup)
            return crossing.batch(crossing.band(crossing.sample), self.team)
        reader = self._reader(setup)
        stack = reader.read(reader.rows)
        rows = [calibrated_slice(stack.row(row).or_air()) for row in stack.rows]
        return trial_batch(rows, self.team, _TUNING)

    def outcome(self, setup: Setup) -> Outcome:
        """Return how well the other views predict every fourth."""
        batch = self.batch(setup)
        left_out = [row.spread_views(_LEFT_OUT_EVERY) for row in batch.sinograms]
        solutions: list[Solution] = solutions_of(without_views(batch, left_out))
        rows = list(zip(batch.sinograms, solutions, left_out, strict=True))
        loss = sum(left_out_loss(row, own.residual, out) * row.scale**2 for row, own, out in rows)
        blind = sum(left_out_loss(row, None, out) * row.scale**2 for row, _, out in rows)
        misfits = [own.fit.misfit for own in solutions if own.fit]
        return Outcome(loss / (blind + 1e-30), float(np.quantile(misfits or [0], 0.75)))

    def _reader(self, setup: Setup) -> Reader:
        theta = setup.sense * self.theta
        source = Source.of_array(self.tomo, theta, False, self.measured, "line-integrals")
        center, beam = setup.center / self.factor, setup.beam.binned(self.factor)
        known = Corrections(views=ViewTable.of(theta), center=center, beam=beam)
        return Reader(source, known, mend=False, screens=False)
