"""A scan as a sequence of prepared sinograms, one for each slice of the result."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..prepare import fan_to_parallel, line_integrals, remove_stripes
from ..prepare.binning import bin_pixels
from ..prepare.normalise import guess_kind
from ..scans import Scan
from ..scans.npy import NpySource
from .choices import Preparation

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


class Feed:
    """Reads and prepares slices on request. A slice does not depend on the block it is read in.

    ``rows`` holds the first detector row of each slice. ``columns`` is the width after binning.
    """

    def __init__(self, scan: Scan, preparation: Preparation):
        views, rows, columns = self.saved_shape = scan.shape
        self.preparation, self.factor = preparation, 2**preparation.binning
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

    @property
    def files(self) -> list[Path]:
        return [*self.scan.files, *(self._mask.files if self._mask else ())]

    def fingerprint(self) -> str:
        return self.scan.fingerprint(*(self._mask.files if self._mask else ()))

    @cached_property
    def occupied(self) -> np.ndarray:
        """The slices in which a few views show a sample, or all if none stands out."""
        views = _few(len(self.scan.theta))
        flats, darks = (
            stack and stack.take(_few(stack.shape[0]))
            for stack in (self.scan.flats, self.scan.darks)
        )
        scan = replace(self.scan.take(views), flats=flats, darks=darks)
        stop, parts = self.rows[-1] + self.rows.step, []
        for top in range(self.rows.start, stop, _SURVEY_ROWS):
            rows = slice(top, min(top + _SURVEY_ROWS, stop))
            mask = self._read_mask(rows, views)
            parts.append(_contrast(*line_integrals(*scan.read(rows), kind=self.kind, mask=mask)))
        contrast = np.concatenate(parts).reshape(len(self.rows), -1).max(1)
        return np.flatnonzero(contrast >= _FAINTEST_SAMPLE * contrast.max())

    def read(self, slices: range) -> Block:
        """Return these slices in the scan's own geometry, fan or parallel."""
        rows = slice(self.rows[slices.start], self.rows[slices.stop - 1] + self.rows.step)
        mask = self._read_mask(rows)
        tomo, dead = line_integrals(
            *self.scan.read(rows),
            kind=self.kind,
            zinger_threshold=self.preparation.zinger_threshold,
            mask=mask,
        )
        # A blank view cannot be made up from its neighbours, so the solver has to leave it out.
        blank = (dead | ~mask).all(2, keepdims=True)
        mask = mask & ~blank | blank.all(0)
        tomo = bin_pixels(remove_stripes(tomo, self.preparation.remove_stripe_method), self.factor)
        usable = None if mask.all() else bin_pixels(mask, self.factor) == 1
        dead_pixels = dead.sum((0, 2)).reshape(len(slices), -1).sum(1)
        is_blank = blank.all(0).reshape(len(slices), -1).any(1)
        return Block(tomo, self.scan.theta, usable, dead_pixels, is_blank)

    def to_parallel(self, block: Block, centers: np.ndarray) -> Block:
        """Rebin a fan beam about the axis of each slice, given in binned pixels."""
        if self.preparation.fan_beam is None:
            return block
        distance = np.divide(*self.preparation.fan_beam) / self.factor

        def rebin(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slices = [
                fan_to_parallel(values[:, index], block.theta, distance, center)
                for index, center in enumerate(centers)
            ]
            thinned = slice(None, None, self.preparation.proj_step)
            return np.stack([sinogram[thinned] for sinogram, _ in slices], 1), slices[0][1][thinned]

        mask = None if block.mask is None else rebin(block.mask)[0] > 0.99
        return Block(*rebin(block.tomo), mask, block.dead, block.blank)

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


def spread(total: int, count: int) -> list[int]:
    """Return up to ``count`` indices, each in the middle of an equal share of ``total``."""
    return sorted({int((share + 0.5) * total / count) for share in range(count)})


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
