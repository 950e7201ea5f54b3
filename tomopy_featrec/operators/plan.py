"""The plan: all that calibration has decided about a slice or a volume, as plain data.

A solve is a pure function of the plan, the sinograms and the projector. With ``ndim=2`` each slice
has its own plan. With ``ndim=3`` one plan serves all rows, so that slabs agree where they meet.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..beams import Beam
from ..geometry import ViewTable
from ..preprocess.sinogram.sinogram import DataEstimates
from .projectors.base import Geometry

ProximalMap = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Tuning:
    """What the user has fixed about a solve. None leaves a choice to the data."""

    lam: float | None = None
    mu: float | None = None
    strength: float = 1.0
    num_iter: int | None = None
    prox: ProximalMap | None = None
    bounds: bool = True

    def skips(self, estimates: DataEstimates) -> bool:
        """Tell whether a slice stays zero: it shows only air, and the user has fixed no weight."""
        return self.lam is None and estimates.is_air


class ScanGeometry(NamedTuple):
    """How a slice or a volume was measured."""

    table: ViewTable
    columns: int
    radius: float  # of the field of view
    is_truncated: bool  # whether the sample is wider than that
    views: int  # that were measured
    coverage: float  # the radians of the half turn that they cover
    exposure_angle: float = 0.0  # the radians by which the stage turned during each view
    reach: float = 1.0  # how far the grid must extend, in radii of the field of view
    beam: Beam | None = None  # unless it is parallel and square to the axis

    @property
    def pixel(self) -> tuple[float, float]:
        """The width and the height of the detector's pixels, in voxels at the axis."""
        if not (self.beam and self.beam.vectors):
            return 1.0, 1.0
        width, height = self.beam.rays(self.table.theta).pixel_sizes()
        return width, 1.0 if self.beam.is_flat else height

    @property
    def radius_in_voxels(self) -> float:
        if not (self.beam and self.beam.vectors):
            return self.radius
        return self.beam.rays(self.table.theta).field_radius(self.columns / 2)


class Outside(NamedTuple):
    """A grid for the whole of a wide sample, whose pixels are ``factor`` times as wide."""

    grid: Geometry
    factor: int


Grids = tuple[Geometry, Outside | None]


class SampleEstimates(NamedTuple):
    """What the views show of the sample, at the scale of the normalised sinograms."""

    contrast: float  # about the height of a strong step in the density
    relative_noise: float  # that of a ray, over the contrast and the root of the number of views
    blur_variance: float  # of edges, in pixels²
    sign: int  # of the density everywhere, or 0 if it has both
    level_is_known: bool  # if not, the density is only known up to a constant


@dataclass(frozen=True)
class Plan:
    """How one method solves a slice, or every row of a volume.

    The fields from ``sample`` on are those of a method that reconstructs the image. The others
    relate their weight to each map that they solve for, and iterate until it has converged.
    """

    method: str
    ndim: int
    geometry: ScanGeometry
    grid: Geometry  # the pixels that are solved for, and the detector centred on them
    data: DataEstimates  # air, noise, beam hardening and scale
    tuning: Tuning
    outside: Outside | None = None  # if the grid is too small for the sample
    timesteps: int = 1  # that are solved together, of which this plan is for one
    sample: SampleEstimates | None = None
    lam: float = 0.0  # the regularisation weight is lam / (1 - lam)
    weight_factor: float = 1.0  # by which left-out views have corrected the formula for that
    needed_iterations: int = 0
    is_bounded: bool = False  # whether the density may be held to one sign, and to zero in air
    psf: tuple[float, float] = (0.0, 0.0)  # of the model: variances across columns and across rows
    seam_reach: float = 0.0  # rows over which the effect of a slab's end fades

    @property
    def grids(self) -> Grids:
        return self.grid, self.outside

    @property
    def batch_key(self) -> Hashable:
        """What slices must have in common to share a batch."""
        return self.method, self.grids, self.geometry._replace(radius=0)

    @property
    def iterations(self) -> int:
        return self.tuning.num_iter or self.needed_iterations
