"""A scan as a sequence of prepared sinograms, one for each slice of the result."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arguments.arrays import Stack, check_stack
from ..arguments.options import Options
from ..faults.screening import FEWEST_VIEWS, without_spots
from ..machine.limits import usable_cores
from ..prepare import fan_to_parallel, remove_stripes
from ..prepare.alignment import SPLINE_REACH, moved_mask, shifted_back
from ..prepare.normalise import from_fields, guess_kind
from ..scans import Scan
from ..scans.npy import NpySource
from ..sinogram.thinning import bin_pixels, spread
from ..sinogram.views import in_order
from .choices import Preparation
from .fields import Fields

_SURVEY_FRAMES = 8
_SURVEY_ROWS = 64
_FAINTEST_SAMPLE = 0.1  # of the highest contrast


class Block(NamedTuple):
    """Line integrals ``(views, slices, columns)``, and what was wrong with each slice."""

    tomo: np.ndarray
    theta: np.ndarray
    mask: np.ndarray | None
    dead: np.ndarray  # how many pixels
    blank: np.ndarray  # whether all of them, so that the slice is zero

    @property
    def measured(self) -> np.ndarray:
        return np.broadcast_to(True if self.mask is None else self.mask, self.tomo.shape)

    def stack(self, centers: np.ndarray, first: int = 0, ndim: int | None = None) -> Stack:
        mask = self.mask
        if ndim == 3 and self.blank.any():
            # As zeros, these rows would give the sample a flat surface.
            mask = ~self.blank[:, None] if mask is None else mask & ~self.blank[:, None]
        return check_stack(self.tomo, self.theta, centers, False, mask, first, ndim)


class Feed:
    """Reads and prepares slices on request. A slice does not depend on the block it is read in.

    ``rows`` holds the first detector row of each slice. ``columns`` is the width after binning.
    ``shifts``, once they are set, are undone in all that is read; they are in binned pixels.
    """

    def __init__(self, scan: Scan, preparation: Preparation, options: Options | None = None):
        views, rows, columns = self.saved_shape = scan.shape
        self.preparation, self.factor = preparation, 2**preparation.binning
        options = options or Options()
        self.mends, self.cores = options.mend is not False, options.ncore or usable_cores()
        self.shifts = np.zeros((0, 2))
        fan = preparation.fan_beam is not None
        chosen = _span(preparation.start_proj, preparation.end_proj, views, "proj")
        # Rebinning interpolates between views, so a fan beam is thinned out only afterwards.
        self._views = slice(chosen.start, chosen.stop, 1 if fan else preparation.proj_step)
        self.scan = scan.take(self._views)
        chosen = _span(preparation.start_row, preparation.end_row, rows, "row")
        height = min(self.factor, len(chosen))
        self.rows = range(chosen.start, chosen.stop - height + 1, height)
        self.columns = columns // self.factor
        if len(self.scan.theta) < 2 or self.columns < 4:
            raise ValueError(
                f"{len(self.scan.theta)} views of {self.columns} columns are too few; a scan is "
                f"(views, rows, columns), and this one is {scan.shape}"
            )
        self._mask = NpySource(Path(preparation.mask).absolute()) if preparation.mask else None
        self._read_mask(slice(0, 1))
        self.kind = preparation.input_kind or self._tell_kind()
        self._fields = Fields(
            scan, self._views, self.kind, self.mends, preparation.zinger_threshold
        )

    @property
    def files(self) -> list[Path]:
        return [*self.scan.files, *(self._mask.files if self._mask else ())]

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """In micrometres, across slices, rows and columns."""
        # In a fan beam, the file's size may be that on the detector.
        stated = None if self.preparation.fan_beam else self.scan.pixel_size
        size = self.preparation.pixel_size or stated
        merged = self.rows.step, self.factor, self.factor
        return None if size is None else tuple(float(size) * count for count in merged)

    @property
    def theta(self) -> np.ndarray:
        """The angles of the chosen views. Those that rebinning adds to a fan come after them."""
        return self.scan.theta[:: self.preparation.proj_step if self.preparation.fan_beam else 1]

    def fingerprint(self) -> str:
        return self.scan.fingerprint(*(self._mask.files if self._mask else ()))

    @cached_property
    def occupied(self) -> np.ndarray:
        """The slices in which a few views show a sample, or all if none stands out."""
        stop, parts = self.rows[-1] + self.rows.step, []
        for top in range(self.rows.start, stop, _SURVEY_ROWS):
            parts.append(_contrast(*self._few_views(slice(top, min(top + _SURVEY_ROWS, stop)))))
        contrast = np.concatenate(parts).reshape(len(self.rows), -1).max(1)
        return np.flatnonzero(contrast >= _FAINTEST_SAMPLE * contrast.max())

    def few_frames(self) -> np.ndarray:
        """Return the line integrals of a few whole frames."""
        return self._few_views(slice(None))[0]

    def read(self, slices: range) -> Block:
        """Return these slices in the scan's own geometry, fan or parallel."""
        if not self.shifts.size:
            return self._read_unshifted(slices)
        margin = int(abs(self.shifts[:, 0]).max()) + SPLINE_REACH
        wider = range(len(self.rows))[max(0, slices.start - margin) : slices.stop + margin]
        block, own = (
            self._read_unshifted(wider),
            slice(slices.start - wider.start, slices.stop - wider.start),
        )
        tomo, mask = shifted_back(block.tomo, self.shifts), moved_mask(block.measured, self.shifts)
        mask, blank = mask[:, own], block.blank[own] | ~mask[:, own].any((0, 2))
        return Block(tomo[:, own], block.theta, mask | blank[:, None], block.dead[own], blank)

    def _few_views(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        views = _few(len(self.scan.theta))
        flat, dark = self._fields.read(rows, views, quickly=True)
        projections = self.scan.projections.take(views).read(rows)
        return from_fields(projections, flat, dark, self.kind, None, self._read_mask(rows, views))

    def _read_unshifted(self, slices: range) -> Block:
        rows = slice(self.rows[slices.start], self.rows[slices.stop - 1] + self.rows.step)
        mask, zingers = self._read_mask(rows), self.preparation.zinger_threshold
        frames = self.scan.projections.read(rows), *self._fields.read(rows)
        tomo, dead = from_fields(*frames, self.kind, zingers, mask)
        # A blank view cannot be made up from its neighbours, so the solver has to leave it out.
        blank = (dead | ~mask).all(2, keepdims=True)
        mask = mask & ~blank | blank.all(0)
        # Until they are aligned, views cannot vouch for their neighbours.
        if self.mends and self.factor > 1 and not self.preparation.align:
            _fill_spots(tomo, mask.any(2), self.scan.theta)
        tomo = bin_pixels(remove_stripes(tomo, self.preparation.remove_stripe_method), self.factor)
        usable = None if mask.all() else bin_pixels(mask, self.factor) == 1
        dead_pixels = dead.sum((0, 2)).reshape(len(slices), -1).sum(1)
        is_blank = blank.all(0).reshape(len(slices), -1).any(1)
        return Block(tomo, self.scan.theta, usable, dead_pixels, is_blank)

    def to_parallel(self, block: Block, centers: np.ndarray, every_ray: bool = True) -> Block:
        """Rebin a fan beam about the axis of each slice, given in binned pixels.

        Without ``every_ray``, only whole views are kept.
        """
        if self.preparation.fan_beam is None:
            return block
        distance = np.divide(*self.preparation.fan_beam) / self.factor

        def rebin(values: np.ndarray) -> tuple[np.ma.MaskedArray, np.ndarray]:
            slices = [
                fan_to_parallel(one, block.theta, distance, center, every_ray=every_ray)
                for one, center in zip(values.swapaxes(0, 1), centers, strict=True)
            ]
            thinned = slice(None, None, self.preparation.proj_step)
            return np.ma.stack([views[thinned] for views, _ in slices], 1), slices[0][1][thinned]

        tomo, theta = rebin(block.tomo)
        mask = ~np.ma.getmaskarray(tomo)
        if block.mask is not None:
            mask &= rebin(block.mask)[0].data > 0.99
        return Block(tomo.data, theta, None if mask.all() else mask, block.dead, block.blank)

    def _read_mask(self, rows: slice, views: slice = slice(None)) -> np.ndarray:
        shape = self.saved_shape
        mask = self._mask.mapped() if self._mask else np.array(True)
        as_saved = mask[:, None] if mask.ndim == 2 and shape[1] == 1 else mask
        try:
            return np.broadcast_to(as_saved, shape)[self._views, rows][views] != 0
        except ValueError:
            raise ValueError(
                f"the mask is {mask.shape}; it must be (columns,) or broadcast to {shape}"
            ) from None

    def _tell_kind(self) -> str:
        if self.scan.flats or self.scan.darks:
            return "counts"
        rows = [slice(row, row + 1) for row in spread(self.saved_shape[1], 9)]
        return guess_kind(np.hstack([self.scan.projections.read(row) for row in rows]))


def _fill_spots(tomo: np.ndarray, is_used: np.ndarray, theta: np.ndarray) -> None:
    """Remove spots in place while they still stand out, before binning makes them faint."""
    for row in range(tomo.shape[1]):
        order = in_order(theta, is_used[:, row])
        if order.size >= FEWEST_VIEWS:
            tomo[order, row] = without_spots(tomo[order, row], theta[order])[0]


def _few(frames: int) -> slice:
    return slice(None, None, -(-frames // _SURVEY_FRAMES))


def _contrast(tomo: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Return how much each row varies beyond its noise, which pixels two apart do not share."""
    ripple = tomo - tomo.mean(2, float, keepdims=True)
    shared = (ripple[..., 2:] * ripple[..., :-2]).mean((0, 2))
    chance = 4 * (ripple**2).mean((0, 2)) / np.sqrt(ripple[:, 0].size)
    # Outside the beam, filling the many dead pixels turns noise into structure.
    is_lit = np.median(dead.mean(2), 0) < 0.25
    return np.sqrt(np.maximum(shared - chance, 0)) * is_lit


def _span(start: int, end: int, total: int, name: str) -> range:
    stop = total if end == -1 else end
    if not 0 <= start < stop <= total:
        raise ValueError(
            f"--start-{name} {start} and --end-{name} {end} must satisfy "
            f"0 <= start < end <= {total}; the end is left out, and -1 means all"
        )
    return range(start, stop)
