"""A scan and its axis as parallel-beam sinograms, which is what the engine reads."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arguments.arrays import check_stack
from ..arguments.options import Options
from ..prepare import fan_to_parallel
from ..sinogram.angles import in_order, is_full_turn
from ..sinogram.binning import evenly_spaced
from ..sinogram.raw import SinogramStack
from .axis_line import AxisLine
from .reader import LineIntegrals, ScanReader
from .selection import Selection

_OFF_CENTRE = 0.55  # of the detector's width, from the axis to its far end, for a wider grid


@dataclass(frozen=True)
class ScanSinograms:
    """Each worker reads its own rows. Without ``every_ray``, a fan beam keeps only whole views."""

    reader: ScanReader
    axis: AxisLine
    ndim: int | None
    every_ray: bool
    most_views: int | None = None  # to see what fewer would give

    @classmethod
    def of(cls, reader: ScanReader, axis: AxisLine, options: Options) -> "ScanSinograms":
        # FBP would have to make up the rest of a view.
        is_fan = reader.selection.preparation.fan_beam is not None
        return cls(reader, axis, options.ndim, not (is_fan and options.method == "fbp"))

    @property
    def rows(self) -> range:
        return self.reader.selection.slices

    @property
    def view_shape(self) -> tuple[int, int]:
        return self.reader.selection.theta.size, self.reader.selection.columns

    def read(self, rows: range) -> SinogramStack:
        selection = self.reader.selection
        centers = self.axis.centers(selection, rows)
        parallel = to_parallel(selection, self.reader.read(rows), centers, self.every_ray)
        if self.most_views:
            parallel = _thinned(parallel, self.most_views)
        return as_stack(self.reader, parallel, centers, rows.start, self.ndim)

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray) -> "ScanSinograms":
        return replace(self, reader=self.reader.of_timesteps(views, timesteps))

    def slice_shape(self, options: Options) -> tuple[int, int]:
        """By default a slice is as wide as the detector, or as all that a half acquisition sees."""
        selection = self.reader.selection
        size = selection.columns
        reach = max(abs(end / selection.factor - size / 2) for end in self.axis) + size / 2
        if reach > _OFF_CENTRE * size and is_full_turn(selection.scan.theta):
            size = 2 * math.ceil(reach)
        return options.num_gridx or size, options.num_gridy or size


def _thinned(lines: LineIntegrals, count: int) -> LineIntegrals:
    order = in_order(lines.theta, lines.measured.any(axis=(1, 2)))
    views = np.sort(order[evenly_spaced(order.size, count)])
    return lines._replace(
        tomo=lines.tomo[views], theta=lines.theta[views], mask=lines.measured[views]
    )


def as_stack(
    reader: ScanReader,
    lines: LineIntegrals,
    centers: np.ndarray | None,
    first: int,
    ndim: int | None = None,
) -> SinogramStack:
    mask = lines.mask
    may_change = reader.timesteps is not None
    is_without_beam = may_change and lines.is_blank.all()  # for these time steps only
    if ndim == 3 and lines.is_blank.any() and not is_without_beam:
        # As zeros, these rows would give the sample a flat surface.
        mask = lines.measured & ~lines.is_blank[:, None]
    stack = check_stack(lines.tomo, lines.theta, centers, False, mask, first, ndim, may_change)
    return replace(
        stack,
        losses=lines.losses,
        flats_spectrum=reader.flats_spectrum,
        exposure_angle=reader.exposure_angle,
        timesteps=reader.timesteps,
    )


def to_parallel(
    selection: Selection, lines: LineIntegrals, centers: np.ndarray, every_ray: bool = True
) -> LineIntegrals:
    """Rebin a fan beam about the axis of each slice, given in binned pixels."""
    preparation = selection.preparation
    if preparation.fan_beam is None:
        return lines
    distance = np.divide(*preparation.fan_beam) / selection.factor
    tomo = lines.tomo if lines.mask is None else np.ma.array(lines.tomo, mask=~lines.measured)
    rebinned = [
        fan_to_parallel(sinogram, lines.theta, distance, center, every_ray=every_ray)
        for sinogram, center in zip(tomo.swapaxes(0, 1), centers, strict=True)
    ]
    thinned = slice(None, None, preparation.proj_step)
    parallel = np.ma.stack([views[thinned] for views, _ in rebinned], 1)
    mask = ~np.ma.getmaskarray(parallel) if np.ma.is_masked(parallel) else None
    return lines._replace(tomo=parallel.data, theta=rebinned[0][1][thinned], mask=mask)
