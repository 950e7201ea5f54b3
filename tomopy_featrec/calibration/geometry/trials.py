"""Trial solves of small sinograms, which only ask how well the views fit a geometry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...angles import in_order
from ...machine.chunks import at_most, evenly_spaced
from ...machine.team import Team
from ...methods.batch import Solution
from ...preprocess.rows import calibrated_slice
from ...preprocess.sinogram.air import UNEVENNESS
from ...preprocess.sinogram.coarsening import coarsened
from ...preprocess.sinogram.raw import RawSinogram
from ...preprocess.sinogram.sinogram import DataEstimates, Sinogram
from ..grid import scan_geometry
from ..reach import with_reach
from ..trial_solves import solved_on_own_grids
from .axis import find_axis

# The most columns and views of a trial: for gross errors, and for shifts of a pixel or less.
COARSE, FINE = (128, 64), (512, 96)
# The grid of a wide sample may be so many times the most columns. It is binned more to fit that.
_WIDEST_GRID = 3
_MORE_VIEWS_FROM = 2.5  # a reach; a wider sample needs twice the views to predict any
BANDS, _TALLEST_BAND = 7, 4  # of rows, each of which is averaged into one sinogram


@dataclass(frozen=True)
class Trial:
    """Mended views in the order of their angles, with ``factor`` detector pixels in each column.

    ``estimates`` are kept whatever geometry is tried, so that no misfit is taken for noise.
    """

    values: np.ndarray
    theta: np.ndarray
    center: float
    factor: int = 1
    measured: np.ndarray | None = None  # all rays by default
    estimates: DataEstimates | None = None  # by default they are made from these values
    exposure_angle: float = 0.0

    @classmethod
    def of(cls, sinogram: Sinogram, most_columns: int, most_views: int) -> "Trial":
        sinogram = with_reach(sinogram)
        reach = sinogram.estimates.reach or 1
        factor = math.ceil(sinogram.columns * max(1, reach / _WIDEST_GRID) / most_columns)
        small = coarsened(sinogram, factor)
        raw, order = small.raw, in_order(sinogram.theta, sinogram.used_views)
        whole = cls(
            raw.values,
            raw.theta,
            raw.center,
            factor,
            raw.measured,
            small.estimates,
            raw.exposure_angle,
        )
        return whole.with_views(order).thinned(most_views * (1 + (reach > _MORE_VIEWS_FROM)))

    @property
    def columns(self) -> int:
        return self.values.shape[1]

    @property
    def rays(self) -> np.ndarray:
        """Which rays were measured."""
        return np.ones(self.values.shape, bool) if self.measured is None else self.measured

    def with_views(self, views: np.ndarray) -> "Trial":
        return replace(
            self, values=self.values[views], theta=self.theta[views], measured=self.rays[views]
        )

    def thinned(self, most_views: int) -> "Trial":
        return self.with_views(at_most(np.arange(self.theta.size), most_views))

    def small(self, most_columns: int, most_views: int) -> "Trial":
        """Return the trial binned and thinned further."""
        small = Trial.of(self.sinogram(), most_columns, most_views)
        return replace(small, factor=small.factor * self.factor)

    def recentred(self) -> "Trial":
        """Return the trial about the axis that its own views show, if they show one."""
        found = find_axis(self.values, self.theta)
        return replace(self, center=found.center) if found.reliable else self

    def shifted_back(self, shifts: np.ndarray) -> "Trial":
        pairs = zip(self.values, shifts, strict=True)
        moved = [ndimage.shift(view, -shift, mode="nearest") for view, shift in pairs]
        # What moves in from outside the detector is known only where the view ends in air.
        place = np.arange(self.columns) + np.rint(shifts).astype(int)[:, None]
        inside = place.clip(0, self.columns - 1)
        repeated = np.take_along_axis(self.values, inside, 1)
        is_air = repeated - self.values.min() <= UNEVENNESS * np.ptp(self.values)
        measured = np.take_along_axis(self.rays, inside, 1) & ((inside == place) | is_air)
        measured |= not measured.any()  # wild shifts can leave no ray to solve with
        return replace(self, values=np.stack(moved), measured=measured)

    def sinogram(self) -> Sinogram:
        raw = RawSinogram(
            self.values, self.rays, self.theta, self.center, None, self.exposure_angle
        )
        if self.estimates is None:
            return calibrated_slice(raw)
        return Sinogram.normalised(raw, None, self.estimates)


def bands_of(rows: np.ndarray, count: int = BANDS) -> list[range]:
    """Return up to so many bands, spread evenly over these rows."""
    height = int(np.clip(rows.size // count, 1, _TALLEST_BAND))
    return [range(top, top + height) for top in rows[evenly_spaced(rows.size - height + 1, count)]]


def solved_trials(trials: Sequence[Trial], team: Team) -> list[Solution]:
    sinograms = [trial.sinogram() for trial in trials]
    return solved_on_own_grids(sinograms, list(map(scan_geometry, sinograms)), team)
