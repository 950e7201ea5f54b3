"""From a scan's frames to line integrals, a few slices at a time."""

import copy
from typing import NamedTuple

import numpy as np

from ..faults.screening import FEWEST_VIEWS
from ..faults.stripes.filters import remove_stripes
from ..faults.zingers.in_views import find_zingers, without_zingers
from ..prepare.alignment import SPLINE_REACH, moved_mask, shifted_back
from ..prepare.normalise import from_fields, guess_kind
from ..scans import Scan
from ..sinogram.angles import in_order
from ..sinogram.binning import bin_pixels, evenly_spaced
from .fields import Fields
from .preparation import Preparation
from .selection import Selection

_FEW_VIEWS = 8  # enough to see where the sample is
_KIND_ROWS = 9  # from which counts are told from line integrals


class LineIntegrals(NamedTuple):
    """``tomo`` is ``(views, slices, columns)``, and ``mask`` marks the rays to use, if not all."""

    tomo: np.ndarray
    theta: np.ndarray
    mask: np.ndarray | None
    dead_pixels: np.ndarray  # in each slice
    is_blank: np.ndarray  # whether all of a slice's pixels are dead, so that it is zero

    @property
    def measured(self) -> np.ndarray:
        return np.broadcast_to(True if self.mask is None else self.mask, self.tomo.shape)


class ScanReader:
    """Reads, normalises, bins and aligns slices. None depends on those that it is read with.

    Without ``mend``, flats, darks and views are taken as they are. ``shifts`` are each view's, in
    binned pixels, and are empty unless the scan has been aligned.
    """

    def __init__(self, scan: Scan, preparation: Preparation, mend: bool = True) -> None:
        self.selection = selection = Selection(scan, preparation)
        self.kind = preparation.input_kind or _kind_of(selection.scan)
        self.shifts = np.zeros((0, 2))
        self._fields = Fields(scan, selection.views, self.kind, mend, preparation.zinger_threshold)
        # Binning would make zingers too faint to find. Unaligned views cannot be compared, though.
        self._removes_zingers = mend and selection.factor > 1 and not preparation.align
        self._zingers: dict[int, np.ndarray] = {}  # by detector row, so that each is searched once

    def aligned(self, shifts: np.ndarray) -> "ScanReader":
        """Return a reader that undoes these shifts."""
        other = copy.copy(self)
        other.shifts = shifts
        return other

    def read(self, slices: range) -> LineIntegrals:
        """Return these slices in the scan's own geometry, fan or parallel."""
        if not self.shifts.size:
            return self._read_unshifted(slices)
        margin = int(abs(self.shifts[:, 0]).max()) + SPLINE_REACH
        wider = self.selection.slices[max(0, slices.start - margin) : slices.stop + margin]
        given = self._read_unshifted(wider)
        own = slice(slices.start - wider.start, slices.stop - wider.start)
        tomo = shifted_back(given.tomo, self.shifts)[:, own]
        mask = moved_mask(given.measured, self.shifts)[:, own]
        is_blank = given.is_blank[own] | ~mask.any((0, 2))
        mask |= is_blank[:, None]
        return LineIntegrals(tomo, given.theta, mask, given.dead_pixels[own], is_blank)

    def few_views(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return a few unbinned views of these detector rows, and their dead pixels."""
        scan = self.selection.scan
        views = slice(None, None, -(-len(scan.theta) // _FEW_VIEWS))
        flat, dark = self._fields.read(rows, views, quickly=True)
        projections, mask = (
            scan.projections.take(views).read(rows),
            self.selection.read_mask(rows, views),
        )
        return from_fields(projections, flat, dark, self.kind, None, mask)

    def _read_unshifted(self, slices: range) -> LineIntegrals:
        selection, preparation = self.selection, self.selection.preparation
        rows = selection.detector_rows(slices)
        mask = selection.read_mask(rows)
        frames = selection.scan.projections.read(rows), *self._fields.read(rows)
        tomo, dead = from_fields(*frames, self.kind, preparation.zinger_threshold, mask)
        # A blank view cannot be made up from its neighbours, so the solver has to leave it out.
        blank = (dead | ~mask).all(2, keepdims=True)
        mask = mask & ~blank | blank.all(0)
        if self._removes_zingers:
            for k in range(tomo.shape[1]):
                self._remove_zingers(rows.start + k, tomo[:, k], mask[:, k].any(axis=1))
        tomo = bin_pixels(remove_stripes(tomo, preparation.remove_stripe_method), selection.factor)
        usable = None if mask.all() else bin_pixels(mask, selection.factor) == 1
        dead_pixels = dead.sum((0, 2)).reshape(len(slices), -1).sum(1)
        is_blank = blank.all(0).reshape(len(slices), -1).any(1)
        return LineIntegrals(tomo, selection.scan.theta, usable, dead_pixels, is_blank)

    def _remove_zingers(self, row: int, sinogram: np.ndarray, is_used: np.ndarray) -> None:
        theta = self.selection.scan.theta
        order = in_order(theta, is_used)
        if order.size < FEWEST_VIEWS:
            return
        views = sinogram[order]
        if row not in self._zingers:
            self._zingers[row] = np.flatnonzero(find_zingers(views, theta[order]))
        zingers = np.zeros(views.shape, bool)
        zingers.ravel()[self._zingers[row]] = True
        sinogram[order] = without_zingers(views, zingers)


def _kind_of(scan: Scan) -> str:
    if scan.flats or scan.darks:
        return "counts"
    rows = [slice(row, row + 1) for row in evenly_spaced(scan.shape[1], _KIND_ROWS)]
    return guess_kind(np.hstack([scan.projections.read(row) for row in rows]))
