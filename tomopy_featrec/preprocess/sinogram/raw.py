"""Line integrals as they were given, before anything is mended or normalised."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...beams import Beam

WIDEST_GAP = 2  # rows without a ray in some view, across which that view is interpolated


def widened(rows: range, margin: int, whole: range) -> range:
    """Return the rows with a margin on both sides, as far as the ``whole`` reaches."""
    return range(max(whole.start, rows.start - margin), min(whole.stop, rows.stop + margin))


def rows_about(middle: int, count: int, whole: range) -> range:
    """Return so many rows about the middle one, or fewer where the ``whole`` ends before them."""
    return whole[max(0, middle - whole.start - count // 2) :][:count]


class RawSinogram(NamedTuple):
    """One row ``(views, columns)``, the rays that were ``measured``, and the centre of rotation."""

    values: np.ndarray
    measured: np.ndarray
    theta: np.ndarray
    center: float = np.nan  # while it is still being looked for
    flats_spectrum: tuple[float, ...] | None = None  # of the noise, to within a factor
    exposure_angle: float = 0.0  # by which the stage turned during each view
    timesteps: np.ndarray | None = None  # of each view, in rising order, if the sample changes
    beam: Beam | None = None  # unless it is parallel and square to the axis

    def or_air(self) -> "RawSinogram":
        """Return the views, or those of air if no ray was measured."""
        if self.measured.any():
            return self
        return self._replace(values=np.zeros(self.values.shape), measured=~self.measured)

    def of_views(self, views: slice | np.ndarray) -> "RawSinogram":
        """Return some of the views, as those of a still sample."""
        arrays = self.values[views], self.measured[views], self.theta[views]
        shared = self.center, self.flats_spectrum, self.exposure_angle
        return RawSinogram(*arrays, *shared, beam=self.beam and self.beam.of_views(views))


@dataclass(frozen=True)
class SinogramStack:
    """Sinograms ``(rows, views, columns)``. ``first`` is the number of the first row in its scan.

    ``losses`` counts, for each row, the pixels of each kind that carried no information.
    """

    values: np.ndarray
    measured: np.ndarray
    theta: np.ndarray
    centers: np.ndarray
    first: int
    losses: np.ndarray
    flats_spectrum: tuple[float, ...] | None = None
    exposure_angle: float = 0.0
    timesteps: np.ndarray | None = None
    beam: Beam | None = None

    @property
    def rows(self) -> range:
        return range(self.first, self.first + len(self.values))

    def read(self, rows: range) -> "SinogramStack":
        """Return the rows with these numbers, without a copy."""
        at = slice(rows.start - self.first, rows.stop - self.first)
        arrays = self.values[at], self.measured[at], self.theta, self.centers[at]
        return SinogramStack(*arrays, rows.start, self.losses[at], *self._of_all_rows)

    @property
    def _of_all_rows(self) -> tuple:
        return self.flats_spectrum, self.exposure_angle, self.timesteps, self.beam

    def row(self, number: int) -> RawSinogram:
        at = number - self.first
        arrays = self.values[at], self.measured[at], self.theta
        return RawSinogram(*arrays, self.centers[at], *self._of_all_rows)

    def bridged_row(self, number: int) -> RawSinogram:
        """Return a row of a volume, with the views that it lacks from the rows beside it."""
        raw, at = self.row(number), number - self.first
        lacking = np.flatnonzero(~raw.measured.any(axis=1))
        if not lacking.size:
            return raw
        values, measured = raw.values.astype(float), raw.measured.copy()
        nearby = np.arange(max(0, at - WIDEST_GAP), min(len(self.values), at + WIDEST_GAP + 1))
        for view in lacking:
            sources = nearby[self.measured[nearby, view].any(axis=1)]
            above, below = sources[sources < at][-1:], sources[sources > at][:1]
            if above.size and below.size and below[0] - above[0] <= WIDEST_GAP + 1:
                ends = np.concatenate([above, below])
                measured[view] = self.measured[ends, view].all(axis=0)
                weights = abs(ends - at)[::-1] / np.ptp(ends)
                values[view] = weights @ np.where(measured[view], self.values[ends, view], 0)
        # The rows beside the gap may share no ray.
        return raw._replace(values=values, measured=measured).or_air()
