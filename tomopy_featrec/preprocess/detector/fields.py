"""Which of a scan's flat and dark fields to use, and how. That is decided once, for all rows."""

import copy
import logging

import numpy as np

from ..._checks import warn
from ...io.scans.scan import Scan
from ...io.scans.stack import Stack
from ...machine.chunks import evenly_spaced
from ..chance import FEW_FRAMES, FEW_ROWS
from ..faults.zingers.in_frames import mean_without_zingers
from ..sinogram.binning import bin_pixels
from ..sinogram.noise_spectrum import spectrum_of_flats
from .flats import first_flat_after, flat_for_each_view, usable_fields
from .lost_rays import DetectorLimits

_SATURATED_FLATS = 0.02  # of their pixels; fewer are hot pixels

log = logging.getLogger(__name__)


class Fields:
    """The flat of each chosen view, and the dark."""

    def __init__(
        self, scan: Scan, views: slice | np.ndarray, kind: str, mend: bool, zingers: float | None
    ):
        is_counts = kind == "counts"
        self._flats, self._darks = (scan.flats, scan.darks) if is_counts else (None, None)
        self._views, self._view_times = views, np.arange(scan.shape[0])
        self._times = np.zeros(self._flats.shape[0] if self._flats else 0)
        self._mend, self._by_median = mend, zingers is not None
        if is_counts and mend:
            self._sort_out(scan)
        if is_counts and not self._flats:
            warn(
                "there are no flats, so the brighter end of each row is taken for the beam, whose "
                "own pattern then shows as rings; give --flats if you have them, or normalise first"
            )

    def of_views(self, views: slice | np.ndarray) -> "Fields":
        """Return the fields for another choice among the scan's views."""
        other = copy.copy(self)
        other._views = views
        return other

    def read(
        self, rows: slice, views: slice = slice(None), quickly: bool = False
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return the flat and the dark. ``quickly`` makes do with a few frames of each."""

        def mean(stack: Stack | None) -> np.ndarray | None:
            if stack is None:
                return None
            step = -(-stack.shape[0] // FEW_FRAMES) if quickly else 1
            frames = stack.take(slice(None, None, step)).read(rows)
            if self._by_median:
                return np.median(frames, axis=0)
            return mean_without_zingers(frames) if self._mend else frames.mean(axis=0, dtype=float)

        if self._flats is None or quickly or not self._times.any():
            return mean(self._flats), mean(self._darks)
        view_times = self._view_times[self._views][views]
        flats = flat_for_each_view(self._flats.read(rows), self._times, view_times)
        return flats, mean(self._darks)

    def limits(self, scan: Scan) -> DetectorLimits:
        """Return the detector's limits, and warn if the flats have reached them."""
        flats, darks = (
            _sample(_first_frames(stack)) if stack else None for stack in (self._flats, self._darks)
        )
        limits = DetectorLimits.of(_sample(_some_views(scan)), flats, darks)
        if (
            flats is not None
            and (share := np.mean(flats == (limits.saturation or np.inf))) > _SATURATED_FLATS
        ):
            warn(
                f"{100 * share:.0f} % of the flats' pixels are saturated, at "
                f"{limits.saturation:.0f} counts, so the beam is not known there. Densities are "
                "too low, and the outline may be wrong; expose less"
            )
        return limits

    def noise_spectrum(self, factor: int) -> tuple[float, ...] | None:
        """Return the shape of the noise's spectrum in the flats, once binned, if they show it."""
        if self._flats is None:
            return None
        height, bands = self._flats.shape[1], []
        for top in evenly_spaced(max(1, height - factor + 1), FEW_ROWS):
            rows = slice(top, top + factor)
            dark = _first_frames(self._darks).read(rows).mean(axis=0) if self._darks else 0
            bands.append(bin_pixels(_first_frames(self._flats).read(rows) - dark, factor))
        spectrum = spectrum_of_flats(np.hstack(bands))
        return None if spectrum is None else tuple(spectrum.tolist())

    def _sort_out(self, scan: Scan) -> None:
        flats, darks, views = map(_sample, (scan.flats, scan.darks, _some_views(scan)))
        is_flat, is_dark = usable_fields(flats, darks, views)
        if not is_flat.all():
            warn(f"leaving out {(~is_flat).sum()} of {is_flat.size} flats that had no beam")
        if not is_dark.all():
            warn(f"leaving out {(~is_dark).sum()} of {is_dark.size} darks that had light")
        self._darks = scan.darks.take(is_dark) if scan.darks and is_dark.any() else None
        if scan.flats:
            self._flats = scan.flats.take(is_flat)
            self._times = _times_of(self._flats, flats[is_flat], scan.projections)
            if self._times.any():
                log.info("interpolating between %d sets of flats", np.unique(self._times).size)


def _some_views(scan: Scan) -> Stack:
    return scan.projections.take(np.array(evenly_spaced(scan.shape[0], FEW_FRAMES)))


def _first_frames(stack: Stack) -> Stack:
    return stack.take(slice(FEW_FRAMES))


def _sample(stack: Stack | None) -> np.ndarray:
    if stack is None:
        return np.zeros((0, 1, 1))
    return np.hstack(
        [stack.read(slice(row, row + 1)) for row in evenly_spaced(stack.shape[1], FEW_ROWS)]
    )


def _times_of(flats: Stack, sample: np.ndarray, projections: Stack) -> np.ndarray:
    """Return after how many views each flat was taken, or zeros if all were taken together."""
    views = projections.shape[0]
    times: np.ndarray = np.zeros(len(sample))
    if flats.source is projections.source:
        times = np.searchsorted(projections.frames, flats.frames) - 0.5
    elif after := first_flat_after(sample):
        times = np.where(np.arange(len(sample)) < after, -0.5, views - 0.5)
    return times if np.ptp(times) else np.zeros(len(sample))
