"""ASTRA's weights, exported once for a geometry and applied to whole batches."""

import threading
from collections import OrderedDict

import astra
import numpy as np
from scipy import sparse

from ..machine.team import Team
from .astra_direct import astra_geometries, owned
from .base import Geometry
from .compiled import CompiledProjector
from .matrix_kernels import gather_pixels, scatter_pixels

_BLOCK_ENTRIES = 1_500_000  # ASTRA hands a block over in 64 bits and holds the GIL meanwhile
_CACHED_GEOMETRIES = 4

# A block is a band of image rows, with one matrix row for each of its pixels.
Blocks = list[tuple[range, sparse.csr_matrix]]

_lock = threading.Lock()
_cache: OrderedDict[tuple[Geometry, str], Blocks] = OrderedDict()


def matrix_bytes(geometry: Geometry, kind: str) -> int:
    """Return an upper estimate of the exported matrix's size."""
    rays_for_each_pixel = 2.4 if kind == "strip" else 1.9
    return int(geometry.rows * geometry.columns * (8 * rays_for_each_pixel * geometry.views + 4))


class MatrixProjector(CompiledProjector):
    """Multiplies all lanes by the cached matrix."""

    def __init__(self, geometry: Geometry, team: Team, kind: str, cache_bytes: int) -> None:
        super().__init__(geometry, team)
        self._blocks = _cached_blocks(geometry, kind, cache_bytes, team)

    def _forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        parts = self._buffer("parts", (self.team.size, *sinogram.shape))

        def project(start: int, stop: int, first: int) -> None:
            for index in range(start, stop):
                rows, matrix = self._blocks[first + index]
                band = image[rows.start : rows.stop]
                scatter_pixels(matrix.indptr, matrix.indices, matrix.data, band, parts[index])

        sinogram[:] = 0
        # The bands are added in one order, however many threads projected them.
        for first in range(0, len(self._blocks), self.team.size):
            count = min(self.team.size, len(self._blocks) - first)
            self.team.share(project, count, first)
            for part in parts[:count]:
                sinogram += part

    def _adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        def back_project(start: int, stop: int) -> None:
            for rows, matrix in self._blocks[start:stop]:
                band = image[rows.start : rows.stop]
                gather_pixels(matrix.indptr, matrix.indices, matrix.data, band, sinogram)

        self.team.share(back_project, len(self._blocks))


def _cached_blocks(geometry: Geometry, kind: str, cache_bytes: int, team: Team) -> Blocks:
    key = geometry, kind
    # Exporting under the lock makes the other threads wait for this matrix, not build their own.
    with _lock:
        blocks = _cache.pop(key, None)
        while _cache and (
            len(_cache) >= _CACHED_GEOMETRIES
            or sum(matrix_bytes(*kept) for kept in (key, *_cache)) > cache_bytes
        ):
            _cache.popitem(last=False)
        _cache[key] = blocks or _export(geometry, kind, team)
        return _cache[key]


def _export(geometry: Geometry, kind: str, team: Team) -> Blocks:
    height = max(16, _BLOCK_ENTRIES // (2 * geometry.columns * geometry.views))
    blocks = []
    for top in range(0, geometry.rows, height):
        team.checkpoint()
        rows = range(top, min(top + height, geometry.rows))
        detector, volume = astra_geometries(geometry, rows)
        with (
            owned(astra.projector, astra.create_projector(kind, detector, volume)) as projector,
            owned(astra.matrix, astra.projector.matrix(projector)) as matrix,
        ):
            blocks.append((rows, astra.matrix.get(matrix).astype(np.float32).T.tocsr()))
    return blocks
