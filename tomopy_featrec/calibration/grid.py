"""The geometry of a scan, and the grid on which it is solved."""

import math
from functools import lru_cache

import numpy as np

from ..angles import coverage
from ..beams import Beam
from ..geometry import ViewTable
from ..methods import Method
from ..operators.plan import Grids, Outside, ScanGeometry
from ..operators.projectors.base import Geometry
from ..preprocess.sinogram.sinogram import Sinogram

LEAST_REACH = 1.5  # of a truncated sample, and the one that is assumed until it has been estimated
# Pixels across one grid for a truncated sample, or if that is more, this share of the columns. The
# outside's detail acts as noise once it is binned, so that is done only where it saves much.
_WIDEST_GRID, _WIDEST_SHARE = 960, 0.75
_FINE_REACH = 1.25  # of the fine grid within a coarse one; 1.5 gains 5 % for 40 % more time
_GRID_STEP = 8  # pixels, so that slices with nearly the same axis share a grid and its projector


def scan_geometry(sinogram: Sinogram) -> ScanGeometry:
    """Describe how a row was measured. Faulty views count too, so that slices can share a batch."""
    field, given = sinogram.field_of_view, sinogram.given_angles
    table = _as_table(sinogram.theta.astype(float).tobytes())
    return ScanGeometry(
        table,
        field.columns,
        float(field.radius),
        field.is_truncated,
        given.size,
        coverage(given),
        sinogram.raw.exposure_angle,
        (sinogram.estimates.reach or LEAST_REACH) if field.is_truncated else 1.0,
        sinogram.raw.beam,
    )


def grids_for(geometry: ScanGeometry, method: Method, shape: tuple[int, ...]) -> Grids:
    """Return a grid that holds ``shape`` in its middle, and any coarse one around it.

    An iterative method must have room for all that the rays passed through.
    """
    field_width = 2 * geometry.radius
    if geometry.beam:
        return _grid_for_beam(geometry, geometry.beam, shape), None
    if not method.is_iterative:
        return _grid(geometry, shape, 0, np.inf), None
    if not geometry.is_truncated:
        # Beside a whole sample the line integrals are known to be zero, even beyond the detector.
        most_bins = np.inf if method.reconstructs_image else field_width
        return _grid(geometry, shape, field_width - 2, most_bins), None
    whole = field_width * max(geometry.reach, LEAST_REACH)
    widest = max(_WIDEST_GRID, LEAST_REACH * field_width)
    if whole <= widest or not method.reconstructs_image:
        return _grid(geometry, shape, min(whole, widest), field_width), None
    grid = _grid(geometry, shape, _FINE_REACH * field_width, field_width)
    factor = math.ceil(whole / max(_WIDEST_GRID, _WIDEST_SHARE * geometry.columns))
    size = _grown(0, max(whole, grid.rows, grid.columns) / factor)
    coarse = Geometry(geometry.table, size, size, _grown(0, grid.bins / factor + 4))
    return grid, Outside(coarse, factor)


def _grid_for_beam(geometry: ScanGeometry, beam: Beam, shape: tuple[int, ...]) -> Geometry:
    """There is only one grid, and a wide sample's stays clear of the source."""
    width = 2 * geometry.radius_in_voxels
    if not geometry.is_truncated:
        return _grid(geometry, shape, width - 2, np.inf)
    widest = max(width, beam.rays(geometry.table.theta).source_radius)
    return _grid(geometry, shape, min(width * geometry.reach, widest), 2 * geometry.radius)


def _grid(
    geometry: ScanGeometry, shape: tuple[int, ...], width: float, most_bins: float
) -> Geometry:
    """Return ``shape``, grown to this width, with a detector that is centred on it."""
    rows, columns = (_grown(size, width) for size in shape)
    diagonal = math.hypot(rows, columns) * geometry.radius / geometry.radius_in_voxels
    bins = _grown(geometry.columns % 2, min(diagonal + 2, most_bins))
    return Geometry(geometry.table, rows, columns, bins, geometry.beam)


@lru_cache(8)  # the rows of a scan then share one table
def _as_table(angles: bytes) -> ViewTable:
    return ViewTable.of(np.frombuffer(angles))


def _grown(size: int, least: float) -> int:
    """Return ``size``, with as many steps on both sides as make it ``least`` or more."""
    return size + _GRID_STEP * max(0, math.ceil((least - size) / _GRID_STEP))
