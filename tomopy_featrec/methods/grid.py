"""The grid on which a slice is solved."""

import math
from typing import NamedTuple

from ..projectors.base import Geometry
from . import Method

_WIDENING = 1.5  # of the field of view, where the sample overhangs it
_GRID_STEP = 8  # so that slices with nearly the same axis share a geometry


class Extent(NamedTuple):
    """What a slice, or every row of a volume, asks of the grid."""

    angles: tuple[float, ...]
    columns: int
    radius: float
    is_truncated: bool


def geometry_for(extent: Extent, method: Method, shape: tuple[int, ...]) -> Geometry:
    """Return a grid that holds ``shape`` in its middle, and a detector that is centred on it.

    An iterative method must have room for all that the rays passed through.
    """
    rows, columns = shape
    seen = 2 * extent.radius
    if method.iterations:
        width = seen * _WIDENING if extent.is_truncated else seen - 2
        rows, columns = (_grown(size, width) for size in shape)
    reach = math.hypot(rows, columns) + 2
    uses_air = method.on_gradient_field and not extent.is_truncated
    if method.iterations and not uses_air:
        reach = min(reach, seen)
    return Geometry(extent.angles, rows, columns, _grown(extent.columns % 2, reach))


def _grown(size: int, least: float) -> int:
    """Return ``size``, with as many steps on both sides as make it ``least`` or more."""
    return size + _GRID_STEP * max(0, math.ceil((least - size) / _GRID_STEP))
