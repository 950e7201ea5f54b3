"""From a scan's frames to line integrals, a few slices at a time."""

import copy
from typing import NamedTuple

import numpy as np

from ..faults.screening import FEWEST_VIEWS
from ..faults.stripes.filters import remove_stripes
from ..faults.zingers.in_views import ZingerRemover
from ..phase.paganin import noise_spectrum, retrieved_rows
from ..prepare.alignment import SPLINE_REACH, moved_mask, shifted_back
from ..prepare.lost_rays import Loss
from ..prepare.normalise import from_fields, guess_kind
from ..prepare.roll import rows_needed, turned_rows
from ..scans import Scan
from ..sinogram.binning import at_most, bin_pixels, evenly_spaced, shrunk
from ..sinogram.raw import widened
from .axis_line import AxisLine
from .fields import Fields
from .preparation import Preparation
from .selection import Selection

_FEW_VIEWS = 8  # enough to see where the sample is
_KIND_ROWS = 9  # from which counts are told from line integrals
_LEAST_RISE = 0.25  # rows by which a slice climbs towards the detector's end, for a turn to pay


class LineIntegrals(NamedTuple):
    """``tomo`` is ``(views, slices, columns)``, and ``mask`` marks the rays to use, if not all."""

    tomo: np.ndarray
    theta: np.ndarray
    mask: np.ndarray | None
    losses: np.ndarray  # (slices, kinds): how many pixels had each ``Loss``
    is_blank: np.ndarray  # whether all of a slice's pixels are lost, so that it is zero

    @property
    def measured(self) -> np.ndarray:
        return np.broadcast_to(True if self.mask is None else self.mask, self.tomo.shape)


class ScanReader:
    """Reads, normalises, bins, aligns and turns slices. None depends on those that it is read with.

    Without ``mend``, flats, darks and views are taken as they are. ``shifts`` are each view's, in
    binned pixels, and are empty unless the scan has been aligned. In a time series,
    ``selection`` holds the views of some ``timesteps``, and ``all_views`` every chosen one.
    """

    def __init__(self, scan: Scan, preparation: Preparation, mend: bool = True) -> None:
        self.selection = self.all_views = selection = Selection(scan, preparation)
        self.kind = preparation.input_kind or _kind_of(selection.scan)
        self.shifts = np.zeros((0, 2))
        self._tilted_axis: AxisLine | None = None
        self._fields = Fields(scan, selection.views, self.kind, mend, preparation.zinger_threshold)
        self._limits = self._fields.limits(selection.scan) if self.kind == "counts" else None
        # Rebinning and stripe filters change the noise, so that only the views can show it.
        keeps_noise = not preparation.fan_beam and preparation.remove_stripe_method == "none"
        self._of_flats = self._fields.noise_spectrum(selection.factor) if keeps_noise else None
        can_compare_views = mend and not preparation.align  # unaligned ones differ too much
        self._zingers = (
            ZingerRemover(selection.scan.theta, FEWEST_VIEWS) if can_compare_views else None
        )
        self.exposure_angle, self.paganin = 0.0, 0.0
        self.timesteps: np.ndarray | None = None

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray) -> "ScanReader":
        """Return a reader of these among all chosen views, which belong to these time steps."""
        other = copy.copy(self)
        other.selection, other.timesteps = self.all_views.of_views(views), timesteps
        other._fields = self._fields.of_views(other.selection.views)
        other._zingers = self._zingers and ZingerRemover(
            other.selection.theta, FEWEST_VIEWS, timesteps
        )
        return other

    def with_physics(self, exposure_angle: float, paganin: float) -> "ScanReader":
        """Return a reader of a fly scan, with Paganin's filter of so many unbinned pixels."""
        other = copy.copy(self)
        other.exposure_angle, other.paganin = exposure_angle, paganin
        return other

    @property
    def flats_spectrum(self) -> tuple[float, ...] | None:
        """The shape of the noise's spectrum in what is read, where that is known."""
        if not self.paganin:
            return self._of_flats
        selection = self.selection
        return noise_spectrum(
            self.paganin, selection.saved_shape[1], self._of_flats, selection.factor
        )

    def aligned(self, shifts: np.ndarray) -> "ScanReader":
        """Return a reader that undoes these shifts."""
        other = copy.copy(self)
        other.shifts = shifts
        return other

    def turned(self, axis: AxisLine) -> "ScanReader":
        """Return a reader whose slices are at right angles to this axis, if its tilt matters."""
        other, rise = copy.copy(self), axis.slope(self.selection) * self.selection.columns / 2
        other._tilted_axis = (
            axis if abs(rise) >= _LEAST_RISE and len(self.selection.detector_slices) > 1 else None
        )
        return other

    @property
    def roll(self) -> float:
        """The degrees by which the frames are turned."""
        slope = self._tilted_axis.slope(self.selection) if self._tilted_axis else 0.0
        return float(np.rad2deg(np.arctan(slope)))

    def read(self, slices: range) -> LineIntegrals:
        """Return these slices in the scan's own geometry, fan or parallel."""
        if self._tilted_axis is None:
            return self._read_unturned(slices)
        selection, axis = self.selection, self._tilted_axis
        slope, centers = axis.slope(selection), axis.centers(selection, slices)
        wider, own = self._widened(slices, rows_needed(slope, centers, selection.columns))
        given, rows = self._read_unturned(wider), np.arange(own.start, own.stop)
        measured = given.measured & ~given.is_blank[:, None]
        return _moved(given, own, *turned_rows(given.tomo, measured, rows, centers, slope))

    def _widened(self, slices: range, margin: int) -> tuple[range, slice]:
        """Return the slices with a margin, and their own place among those."""
        wider = widened(slices, margin, self.selection.detector_slices)
        return wider, slice(slices.start - wider.start, slices.stop - wider.start)

    def _read_unturned(self, slices: range) -> LineIntegrals:
        if not self.shifts.size:
            return self._read_unshifted(slices)
        wider, own = self._widened(slices, int(abs(self.shifts[:, 0]).max()) + SPLINE_REACH)
        given = self._read_unshifted(wider)
        tomo, mask = shifted_back(given.tomo, self.shifts), moved_mask(given.measured, self.shifts)
        return _moved(given, own, tomo[:, own], mask[:, own])

    def small_frames(self, most_pixels: int, most_views: int) -> tuple[np.ndarray, np.ndarray]:
        """Return up to so many whole frames, heavily binned, and their angles."""
        views = at_most(np.arange(len(self.selection.scan.theta)), most_views)
        frames = [
            shrunk(self._frames(slice(None), slice(k, k + 1))[0][0], most_pixels) for k in views
        ]
        return np.array(frames), self.selection.scan.theta[views]

    def few_views(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return a few unbinned views of these detector rows, and each pixel's ``Loss``."""
        return self._frames(
            rows, slice(None, None, -(-len(self.selection.scan.theta) // _FEW_VIEWS))
        )

    def _frames(self, rows: slice, views: slice) -> tuple[np.ndarray, np.ndarray]:
        scan = self.selection.scan
        flat, dark = self._fields.read(rows, views, quickly=True)
        projections, mask = (
            scan.projections.take(views).read(rows),
            self.selection.read_mask(rows, views),
        )
        return from_fields(projections, flat, dark, self.kind, None, mask, self._limits)

    def _read_unshifted(self, slices: range) -> LineIntegrals:
        selection = self.selection
        rows = selection.detector_rows(slices)
        tomo, mask, losses, is_blank = self._read_unbinned(rows)
        # The filter comes first, as binning averages the logarithms of fringes, and not light.
        if self.paganin:
            whole, wanted = range(selection.saved_shape[1]), range(rows.start, rows.stop)
            tomo = retrieved_rows(self.unfiltered_rows, whole, wanted, self.paganin).swapaxes(0, 1)
            tomo[:, is_blank] = 0
        tomo = bin_pixels(tomo, selection.factor)
        usable = None if mask.all() else bin_pixels(mask, selection.factor) == 1
        by_slice = losses.reshape(len(losses), len(slices), -1).swapaxes(0, 1)
        counts = np.array([np.bincount(own[own > 0], minlength=len(Loss)) for own in by_slice])
        is_blank = np.asarray(is_blank.reshape(len(slices), -1).any(1))
        if usable is not None:  # binning may have left a slice without a whole ray
            is_blank |= (is_lost := ~usable.any((0, 2)))
            tomo[:, is_lost], usable[:, is_lost] = 0, True
        return LineIntegrals(tomo, selection.scan.theta, usable, counts, is_blank)

    def unfiltered_rows(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """Return unbinned detector rows ``(rows, views, columns)``, and the measured rays."""
        tomo, mask, _, is_blank = self._read_unbinned(slice(rows.start, rows.stop))
        return tomo.swapaxes(0, 1), (mask & ~is_blank[:, None]).swapaxes(0, 1)

    def _read_unbinned(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return line integrals, the rays to use, each pixel's ``Loss``, and the blank rows."""
        selection, preparation = self.selection, self.selection.preparation
        mask = selection.read_mask(rows)
        frames = selection.scan.projections.read(rows), *self._fields.read(rows)
        threshold = preparation.zinger_threshold
        tomo, losses = from_fields(*frames, self.kind, threshold, mask, self._limits)
        # A blank view or a run of lost rays cannot be made up, so the solver has to leave it out.
        blank = ((losses >= Loss.DEAD) | ~mask).all(2, keepdims=True)
        mask = mask & (losses < Loss.NO_BEAM) & ~blank | blank.all(0)
        # Binning and Paganin's filter would make zingers too faint to find.
        if self._zingers and (selection.factor > 1 or self.paganin):
            for k in range(tomo.shape[1]):
                self._zingers.remove(
                    rows.start + k, tomo[:, k], mask[:, k].any(axis=1), bool(self.paganin)
                )
        tomo = remove_stripes(tomo, preparation.remove_stripe_method)
        return tomo, mask, losses, blank.all(0)[:, 0]


def _moved(given: LineIntegrals, own: slice, tomo: np.ndarray, mask: np.ndarray) -> LineIntegrals:
    """Return the ``own`` ones of the given slices, with the rays that have moved into them."""
    is_blank = given.is_blank[own] | ~mask.any((0, 2))
    return LineIntegrals(tomo, given.theta, mask | is_blank[:, None], given.losses[own], is_blank)


def _kind_of(scan: Scan) -> str:
    if scan.flats or scan.darks:
        return "counts"
    rows = [slice(row, row + 1) for row in evenly_spaced(scan.shape[1], _KIND_ROWS)]
    return guess_kind(np.hstack([scan.projections.read(row) for row in rows]))
