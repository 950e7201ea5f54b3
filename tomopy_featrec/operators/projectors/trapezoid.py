"""The paper's discretisation, in NumPy and SciPy alone: the reference of the parity tests."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from ...machine.team import Team
from .base import Choice, Geometry, Projector

_STEP = 0.5  # pixels between the nodes along a ray
_ENTRY_BYTES = 8  # a float32 weight and an int32 index
_ENTRIES_PER_PIXEL = 3  # about so many rays of a view meet a pixel


class TrapezoidProjector(Projector):
    """The composite trapezoidal rule along each ray, on the bilinearly interpolated image.

    The nodes run past the image on both sides, so the rule's half weights at the ends multiply
    zeros. The first views' matrices are cached, up to ``cache_bytes``; the rest are rebuilt on
    every call.
    """

    def __init__(self, geometry: Geometry, team: Team, cache_bytes: int) -> None:
        super().__init__(geometry, team)
        self._spare_bytes = cache_bytes
        self._kept: dict[int, sparse.csr_matrix] = {}

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        for view, matrix in enumerate(self._matrices()):
            sinogram[view] = matrix @ image.reshape(-1, image.shape[2])

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        image[:] = 0
        for view, matrix in enumerate(self._matrices()):
            image += (matrix.T @ sinogram[view]).reshape(image.shape)

    def back_project(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        """Give each pixel the views' linearly interpolated values, as the paper does."""
        rows, columns, lanes = image.shape
        x, y = _centred(columns), -_centred(rows)[:, None]
        position = _centred(self.geometry.bins + 2)
        image[:] = 0
        for view, angle in zip(sinogram, self.geometry.table.angle, strict=True):
            self.team.checkpoint()
            projected = x * np.cos(angle) + y * np.sin(angle)
            for lane in range(lanes):
                image[..., lane] += np.interp(projected, position, np.pad(view[:, lane], 1))

    def _matrices(self) -> Iterator[sparse.csr_matrix]:
        for view, angle in enumerate(self.geometry.table.angle):
            if view in self._kept:
                yield self._kept[view]
                continue
            self.team.checkpoint()
            matrix = _view_matrix(self.geometry, angle)
            if _ENTRY_BYTES * matrix.nnz <= self._spare_bytes:
                self._spare_bytes -= _ENTRY_BYTES * matrix.nnz
                self._kept[view] = matrix
            yield matrix


def _centred(count: int) -> np.ndarray:
    return np.arange(count) - (count - 1) / 2


def _view_matrix(geometry: Geometry, angle: float) -> sparse.csr_matrix:
    rows, columns = geometry.rows, geometry.columns
    across = _centred(geometry.bins)[:, None]
    along = _STEP * _centred(2 * int((np.hypot(rows, columns) / 2 + 2) / _STEP) + 1)
    column = across * np.cos(angle) - along * np.sin(angle) + (columns - 1) / 2
    row = (rows - 1) / 2 - across * np.sin(angle) - along * np.cos(angle)
    rays, pixels, weights = [], [], []
    for i in (np.floor(row), np.floor(row) + 1):
        for j in (np.floor(column), np.floor(column) + 1):
            inside = (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
            rays.append(np.nonzero(inside)[0])
            pixels.append((i * columns + j)[inside].astype(int))
            weights.append((_STEP * (1 - abs(row - i)) * (1 - abs(column - j)))[inside])
    entries = np.concatenate(weights), (np.concatenate(rays), np.concatenate(pixels))
    return sparse.csr_matrix(entries, (geometry.bins, rows * columns)).astype(np.float32)


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    entries = _ENTRIES_PER_PIXEL * geometry.rows * geometry.columns * geometry.views
    size = min(cache_bytes, _ENTRY_BYTES * entries)
    return Choice("trapezoid", partial(TrapezoidProjector, geometry, cache_bytes=size), size)
