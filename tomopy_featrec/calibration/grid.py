"""The geometry of a scan, and the grid on which it is solved."""

import math
from functools import lru_cache

import numpy as np

from ..methods import Method
from ..plan import ScanGeometry
from ..projectors.base import Geometry
from ..sinogram.angles import coverage
from ..sinogram.sinogram import Sinogram

_WIDENING = 1.5  # the grid over the field of view, for a truncated sample
_GRID_STEP = 8  # pixels, so that slices with nearly the same axis share a grid and its projector


def scan_geometry(sinogram: Sinogram) -> ScanGeometry:
    """Views that were left out as faulty still count, so that slices can share a batch."""
    field, given = sinogram.field_of_view, sinogram.given_angles
    angles = _as_tuple(sinogram.theta.astype(float).tobytes())
    detector = field.columns, float(field.radius), field.is_truncated
    return ScanGeometry(angles, *detector, given.size, coverage(given), sinogram.raw.exposure_angle)


def grid_for(geometry: ScanGeometry, method: Method, shape: tuple[int, ...]) -> Geometry:
    """Return a grid that holds ``shape`` in its middle, and a detector that is centred on it.

    An iterative method must have room for all that the rays passed through.
    """
    rows, columns = shape
    field_width = 2 * geometry.radius
    if method.is_iterative:
        width = field_width * _WIDENING if geometry.is_truncated else field_width - 2
        rows, columns = (_grown(size, width) for size in shape)
    detector_width = math.hypot(rows, columns) + 2
    # Beside a whole sample the line integrals are known to be zero, even beyond the detector.
    uses_air = method.reconstructs_image and not geometry.is_truncated
    if method.is_iterative and not uses_air:
        detector_width = min(detector_width, field_width)
    return Geometry(geometry.angles, rows, columns, _grown(geometry.columns % 2, detector_width))


@lru_cache(8)  # the rows of a scan then share one tuple
def _as_tuple(angles: bytes) -> tuple[float, ...]:
    return tuple(np.frombuffer(angles).tolist())


def _grown(size: int, least: float) -> int:
    """Return ``size``, with as many steps on both sides as make it ``least`` or more."""
    return size + _GRID_STEP * max(0, math.ceil((least - size) / _GRID_STEP))
