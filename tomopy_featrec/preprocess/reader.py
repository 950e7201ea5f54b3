"""From a source's frames to parallel-beam sinograms, a few slices at a time."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_angles
from ..angles import in_order
from ..beams import Beam
from ..machine.chunks import at_most, evenly_spaced
from .chance import FEWEST_VIEWS
from .corrections import Corrections
from .detector.fields import Fields
from .detector.lost_rays import DetectorLimits, Loss
from .detector.normalise import from_fields
from .fan import fan_to_parallel
from .faults.screening import with_stripes
from .faults.stripes.filters import remove_stripes
from .faults.zingers.in_views import ZingerRemover
from .phase.paganin import noise_spectrum, retrieved_rows
from .roll import rows_needed, turned_rows
from .rows import Screenings
from .shifting import SPLINE_REACH, moved_mask, shifted_back
from .sinogram.binning import bin_pixels, shrunk
from .sinogram.faults import Faults
from .sinogram.raw import RawSinogram, SinogramStack, widened
from .source import Source

_LEAST_RISE = 0.25  # rows by which a slice climbs towards the detector's end, for a turn to pay


class LineIntegrals(NamedTuple):
    """``tomo`` is ``(views, slices, columns)``, and ``measured`` marks the rays to use."""

    tomo: np.ndarray
    theta: np.ndarray
    measured: np.ndarray
    losses: np.ndarray  # (slices, kinds): how many pixels had each ``Loss``


class Reader:
    """Normalises, filters, bins, aligns, turns and rebins slices, as the ``corrections`` say.

    No slice depends on those that it is read with. Without ``mend``, flats, darks and views are
    taken as they are, though a calibration still ``screens`` its rows unless the user has turned
    that off. In a time series, ``source`` holds the views of some ``timesteps``.
    """

    def __init__(self, source: Source, corrections: Corrections, mend: bool, screens: bool) -> None:
        source = source.stretched(corrections.angle_factor)
        self.source, self.corrections, self.mend = source, corrections, mend
        self.whole_source, self.screens = source, screens
        self.timesteps: np.ndarray | None = None
        self.every_ray = True  # if not, a fan beam keeps only its whole views
        self.most_views: int | None = None  # to see what fewer would give
        self.fields = fields_of(source, corrections.input_kind, mend)

    def corrected(self, **changes: Any) -> "Reader":
        """Return a reader with these fields of its corrections changed."""
        known = replace(self.corrections, **changes)
        own, whole = (s.stretched(known.angle_factor) for s in (self.source, self.whole_source))
        return self.but(corrections=known, source=own, whole_source=whole)

    def but(self, **changes: Any) -> "Reader":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray | None) -> "Reader":
        """Return a reader of only these views, which belong to these time steps."""
        source = self.source.of_views(views)
        beam = self.corrections.beam and self.corrections.beam.of_views(views)
        part = self.corrected(views=self.corrections.views[views], beam=beam)
        return part.but(
            source=source, timesteps=timesteps, fields=self.fields.of_views(source.views)
        )

    def remembered(self, key: tuple, make: Callable[[], Any]) -> Any:
        """Return what ``make`` has given for these views and values before, or call it now."""
        steps = None if self.timesteps is None else self.timesteps.tobytes()
        return self.source.remembered((*key, steps, self.corrections.input_kind), make)

    def screenings(self, mend: bool) -> Screenings:
        return self.remembered(("screenings", mend), lambda: Screenings(mend))

    @property
    def rows(self) -> range:
        return self.source.slices

    @property
    def view_shape(self) -> tuple[int, int]:
        """About how many views there are, and the columns."""
        return self.source.theta.size, self.source.columns

    @property
    def theta(self) -> np.ndarray:
        """The angles of the sinograms, with those that rebinning adds to a fan."""
        is_plain = not (self.source.preparation.fan_beam or self.most_views)
        return check_angles(self.source.theta) if is_plain else self.read(self.rows[:1]).theta

    @property
    def beam(self) -> Beam | None:
        """In binned pixels."""
        return self.corrections.beam and self.corrections.beam.binned(self.source.factor)

    @property
    def shifts(self) -> np.ndarray:
        """Each view's, down and to the right, in binned pixels."""
        return self.corrections.views.shifts / self.source.factor

    @property
    def slope(self) -> float:
        """The columns by which the axis moves for each row, if the frames are turned to undo it."""
        source = self.source
        slope = self.corrections.tilt / max(1, source.saved_shape[1] - 1)
        pays = abs(slope) * source.columns / 2 >= _LEAST_RISE and len(source.detector_slices) > 1
        return slope if self.corrections.is_rolled and pays else 0.0

    @property
    def roll(self) -> float:
        """The degrees by which the frames are turned."""
        return float(np.rad2deg(np.arctan(self.slope)))

    def centers(self, slices: Any) -> np.ndarray:
        return self.corrections.axis.centers(self.source, slices)

    def read(self, slices: range, centers: np.ndarray | None = None) -> SinogramStack:
        """Return these slices as parallel-beam sinograms, about these centres or their own."""
        centers = self.centers(slices) if centers is None else centers
        lines = self.parallel(self.lines(slices), centers)
        if self.most_views:
            order = in_order(lines.theta, lines.measured.any(axis=(1, 2)))
            views = np.sort(order[evenly_spaced(order.size, self.most_views)])
            lines = LineIntegrals(
                lines.tomo[views], lines.theta[views], lines.measured[views], lines.losses
            )
        return self.as_stack(lines, centers, slices.start)

    def as_stack(self, lines: LineIntegrals, centers: np.ndarray, first: int) -> SinogramStack:
        source, known = self.source, self.corrections
        spectrum = known.flats_spectrum
        if known.paganin:
            spectrum = noise_spectrum(known.paganin, source.saved_shape[1], spectrum, source.factor)
        return SinogramStack(
            lines.tomo.swapaxes(0, 1),
            lines.measured.swapaxes(0, 1),
            check_angles(lines.theta),
            centers,
            first,
            lines.losses,
            spectrum,
            known.exposure_angle,
            self.timesteps,
            self.beam,
        )

    def parallel(self, lines: LineIntegrals, centers: np.ndarray) -> LineIntegrals:
        """Rebin a fan beam about the axis of each slice, given in binned pixels."""
        preparation = self.source.preparation
        if preparation.fan_beam is None:
            return lines
        distance = np.divide(*preparation.fan_beam) / self.source.factor
        tomo = np.ma.array(lines.tomo, mask=~lines.measured)
        rebinned = [
            fan_to_parallel(sinogram, lines.theta, distance, center, every_ray=self.every_ray)
            for sinogram, center in zip(tomo.swapaxes(0, 1), centers, strict=True)
        ]
        thinned = slice(None, None, preparation.proj_step)
        views = np.ma.stack([own[thinned] for own, _ in rebinned], 1)
        theta = rebinned[0][1][thinned]
        return LineIntegrals(views.data, theta, ~np.ma.getmaskarray(views), lines.losses)

    def lines(self, slices: range) -> LineIntegrals:
        """Return these slices in the scan's own geometry, fan or parallel."""
        if not (slope := self.slope):
            return self._unturned(slices)
        centers = self.centers(slices)
        wider, own = self._widened(slices, rows_needed(slope, centers, self.source.columns))
        given, rows = self._unturned(wider), np.arange(own.start, own.stop)
        tomo, measured = turned_rows(given.tomo, given.measured, rows, centers, slope)
        measured &= given.measured[:, own].any(axis=(0, 2), keepdims=True)  # a hidden row stays so
        return LineIntegrals(tomo, given.theta, measured, given.losses[own])

    def small_frames(self, most_pixels: int, most_views: int) -> tuple[np.ndarray, np.ndarray]:
        """Return up to so many whole frames, heavily binned, and their angles."""
        theta = self.source.scan.theta
        views = at_most(np.arange(theta.size), most_views)
        frames = (self.frames(slice(None), slice(k, k + 1))[0][0] for k in views)
        return np.array([shrunk(frame, most_pixels) for frame in frames]), theta[views]

    def frames(self, rows: slice, views: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return a quick look at these views of these detector rows, and each pixel's ``Loss``."""
        projections = self.source.scan.projections.take(views).read(rows)
        fields = self.fields.read(rows, views, quickly=True)
        return self._normalised(projections, fields, None, self.source.read_mask(rows, views))

    def unfiltered_rows(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """Return unbinned detector rows ``(rows, views, columns)``, and the measured rays."""
        tomo, measured, _ = self._unbinned(slice(rows.start, rows.stop))
        return tomo.swapaxes(0, 1), measured.swapaxes(0, 1)

    def _widened(self, slices: range, margin: int) -> tuple[range, slice]:
        """Return the slices with a margin, and their own place among those."""
        wider = widened(slices, margin, self.source.detector_slices)
        return wider, slice(slices.start - wider.start, slices.stop - wider.start)

    def _unturned(self, slices: range) -> LineIntegrals:
        if not (shifts := self.shifts).any():
            return self._unshifted(slices)
        wider, own = self._widened(slices, int(abs(shifts[:, 0]).max()) + SPLINE_REACH)
        given = self._unshifted(wider)
        if self.mend:  # a stripe belongs to the detector, and must not move with its view
            self._remove_stripes(given, wider)
        tomo, measured = shifted_back(given.tomo, shifts), moved_mask(given.measured, shifts)
        return LineIntegrals(tomo[:, own], given.theta, measured[:, own], given.losses[own])

    def _remove_stripes(self, lines: LineIntegrals, slices: range) -> None:
        centers = self.centers(slices) + self.shifts[:, 1].mean()
        for k, center in enumerate(centers):
            raw = RawSinogram(lines.tomo[:, k], lines.measured[:, k], lines.theta, center)
            lines.tomo[:, k] -= with_stripes(raw, Faults.none(*raw.values.shape)).stripes

    def _unshifted(self, slices: range) -> LineIntegrals:
        source, length = self.source, self.corrections.paganin
        rows = source.detector_rows(slices)
        tomo, measured, losses = self._unbinned(rows)
        if length:  # before the binning, which averages the logarithms of fringes, and not light
            whole, wanted = range(source.saved_shape[1]), range(rows.start, rows.stop)
            tomo = retrieved_rows(self.unfiltered_rows, whole, wanted, length).swapaxes(0, 1)
        by_slice = losses.reshape(len(losses), len(slices), -1).swapaxes(0, 1)
        counts = np.array([np.bincount(own[own > 0], minlength=len(Loss)) for own in by_slice])
        if source.factor > 1:
            tomo, measured = (
                bin_pixels(tomo, source.factor),
                bin_pixels(measured, source.factor) == 1,
            )
        return LineIntegrals(tomo, source.scan.theta, measured, counts)

    def _unbinned(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return line integrals, the rays to use, and each pixel's ``Loss``."""
        source, preparation = self.source, self.source.preparation
        mask, has_fringes = source.read_mask(rows), bool(self.corrections.paganin)
        frames = source.scan.projections.read(rows), self.fields.read(rows)
        tomo, losses = self._normalised(*frames, preparation.zinger_threshold, mask)
        # A blank view or a run of lost rays cannot be made up, so the solver has to leave it out.
        is_blank = ((losses >= Loss.DEAD) | ~mask).all(2, keepdims=True)
        measured = mask & (losses < Loss.NO_BEAM) & ~is_blank
        # Binning and Paganin's filter would make zingers too faint to find. Views that jitter
        # differ too much for the search.
        jitters = preparation.align or bool(self.corrections.views.right)
        if self.mend and not jitters and (source.factor > 1 or has_fringes):
            zingers = self.remembered(
                ("zingers",), lambda: ZingerRemover(source.scan.theta, FEWEST_VIEWS, self.timesteps)
            )
            for k in range(tomo.shape[1]):
                zingers.remove(rows.start + k, tomo[:, k], measured[:, k].any(axis=1), has_fringes)
        return remove_stripes(tomo, preparation.remove_stripe_method), measured, losses

    def _normalised(
        self, projections: np.ndarray, fields: tuple, threshold: float | None, mask: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        known, limits = self.corrections, None
        if known.input_kind == "counts":
            limits = DetectorLimits(known.saturation, known.gap_marker, known.dark_noise)
        flat, dark = fields
        dark = np.array(known.dark_level) if dark is None else dark
        return from_fields(projections, flat, dark, known.input_kind, threshold, mask, limits)


def fields_of(source: Source, input_kind: str, mend: bool) -> Fields:
    """Return a source's flats and darks, which are sorted out only once."""
    zingers = source.preparation.zinger_threshold
    return source.remembered(
        ("fields", input_kind, mend),
        lambda: Fields(source.saved_scan, source.views, input_kind, mend, zingers),
    )
