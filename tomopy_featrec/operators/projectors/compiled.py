"""The projector with compiled loops, which applies each weight to many slices at once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...machine.memory import aligned_zeros
from ...machine.team import Team
from .base import Geometry, Projector
from .folding import Group, fold_views
from .gather import BLOCK, FOOTPRINTS
from .kernels import BAND, TILE, back_project, forward_project, order_of_views
from .vectors import WIDTHS


class Matrix(NamedTuple):
    """Stored weights, as the tables of footprints that ``kernels`` reads.

    If it ``is_folded``, it holds those of one half of the image, which serve the other half too.
    """

    forward: np.ndarray
    places: np.ndarray
    backward: np.ndarray
    is_folded: bool


_NO_TABLE = np.empty((0, 0, *FOOTPRINTS), np.float32)
_COMPUTED = Matrix(_NO_TABLE, np.empty((0, 0, 0), np.int32), _NO_TABLE, is_folded=True)


class CompiledProjector(Projector):
    """Takes the lanes of a batch in groups. Without a ``matrix`` it computes its weights."""

    def __init__(self, geometry: Geometry, team: Team, matrix: Matrix = _COMPUTED) -> None:
        super().__init__(geometry, team)
        self._matrix, self._copies = matrix, 1 + matrix.is_folded
        self._angles = np.cos(geometry.theta), np.sin(geometry.theta)
        self._order = order_of_views(self._angles[0])
        self._buffers: dict[str, np.ndarray] = {}

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        (views, bins, _), matrix = sinogram.shape, self._matrix
        for group, width in self._groups(image):
            bands = self._for_each_thread(BAND * (max(image.shape[:2]) + 3) * width)
            sums = self._buffer("views", (views, bins + -bins % BLOCK, width))
            weights = *self._angles, self._order, matrix.forward, matrix.places
            arguments = image, group, *weights, sums, sinogram
            self.team.share(forward_project, views, *arguments, scratch=bands)

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        self.adjoint_within(math.inf, sinogram, image)

    def adjoint_within(self, radius: float, sinogram: np.ndarray, image: np.ndarray) -> None:
        views, bins, _ = sinogram.shape
        for group, width in self._groups(sinogram):
            folded = self._buffer("views", (views + -views % BLOCK, bins + 3, width))
            folded[views:] = folded[:, 0] = folded[:, -2:] = 0
            self.team.share(fold_views, views, sinogram, group, folded)
            tiles = self._for_each_thread(TILE**2 * width).reshape(-1, TILE, TILE, width)
            arguments = folded, group, *self._angles, self._matrix.backward, float(radius), image
            tile_rows = -(-len(image) // (self._copies * TILE))
            self.team.share(back_project, tile_rows, *arguments, scratch=tiles)

    def _groups(self, batch: np.ndarray) -> Iterator[tuple[Group, int]]:
        """Yield each group of lanes, with the width of the lines that hold it."""
        lanes = batch.shape[2]
        for first in range(0, lanes, WIDTHS[-1]):
            count = min(lanes - first, WIDTHS[-1])
            width = min(width for width in WIDTHS if width >= count)
            yield (first, count, width), self._copies * width

    def _for_each_thread(self, size: int) -> np.ndarray:
        return self._buffer("threads", (self.team.size, size))

    def _buffer(self, role: str, shape: tuple[int, ...]) -> np.ndarray:
        """Return scratch memory, which holds whatever was last written there."""
        size = math.prod(shape)
        if role not in self._buffers or self._buffers[role].size < size:
            self._buffers[role] = aligned_zeros((size,))
        return self._buffers[role][:size].reshape(shape)
