"""ASTRA's weights, exported once for a geometry and applied to whole batches."""

import threading
from collections import OrderedDict

import numpy as np

from ..machine.team import Team
from .astra_export import Table, export, taps_of
from .base import Geometry
from .compiled import CompiledProjector
from .matrix_kernels import gather_pixels, scatter_pixels

# The image is cut into bands of rows, and each thread projects one band at a time.
_BANDS = 16  # the most bands; it does not depend on the threads, so neither does the rounding
_LEAST_BAND = 32  # the fewest rows in a band, as each band's sinogram must be added to the total
_CACHED_GEOMETRIES = 4  # matrices that are kept, the most recently used ones

_lock = threading.Lock()
_cache: OrderedDict[tuple[Geometry, str], Table] = OrderedDict()


def matrix_bytes(geometry: Geometry, kind: str) -> int:
    return 8 * taps_of(kind) * geometry.rows * geometry.columns * geometry.views


class MatrixProjector(CompiledProjector):
    """Multiplies all lanes by the cached matrix."""

    def __init__(self, geometry: Geometry, team: Team, kind: str, cache_bytes: int) -> None:
        super().__init__(geometry, team)
        table = _cached_table(geometry, kind, cache_bytes, team)
        height = max(_LEAST_BAND, -(-geometry.rows // _BANDS))
        bands = (slice(top, top + height) for top in range(0, geometry.rows, height))
        self._bands = [
            (rows, table.rays[rows].ravel(), table.weights[rows].ravel()) for rows in bands
        ]

    def _forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        parts = self._buffer("parts", (self.team.size, *sinogram.shape))

        def project(start: int, stop: int, first: int) -> None:
            for index in range(start, stop):
                rows, rays, weights = self._bands[first + index]
                scatter_pixels(rays, weights, image[rows], parts[index])

        sinogram[:] = 0
        # The bands are added in a fixed order, so any number of threads gives the same result.
        for first in range(0, len(self._bands), self.team.size):
            count = min(self.team.size, len(self._bands) - first)
            self.team.share(project, count, first)
            for part in parts[:count]:
                sinogram += part

    def _adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        def back_project(start: int, stop: int) -> None:
            for rows, rays, weights in self._bands[start:stop]:
                gather_pixels(rays, weights, image[rows], sinogram)

        self.team.share(back_project, len(self._bands))


def _cached_table(geometry: Geometry, kind: str, cache_bytes: int, team: Team) -> Table:
    key = geometry, kind
    # Exporting under the lock makes the other threads wait for this matrix, not build their own.
    with _lock:
        table = _cache.pop(key, None)
        while _cache and (
            len(_cache) >= _CACHED_GEOMETRIES
            or sum(matrix_bytes(*kept) for kept in (key, *_cache)) > cache_bytes
        ):
            _cache.popitem(last=False)
        _cache[key] = table or export(geometry, kind, team)
        return _cache[key]
