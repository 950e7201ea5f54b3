"""ASTRA's ``linear`` weights without a matrix, vectorised across slices."""

from functools import partial

import numpy as np

from ..machine.team import Team
from .base import Choice, Geometry
from .compiled import CompiledProjector
from .simd_gather import BLOCK
from .simd_kernels import TILE, back_project, fold_views, forward_project, forward_scratch


class SimdProjector(CompiledProjector):
    """Computes each weight when it is needed, and applies it to all slices of the batch."""

    def __init__(self, geometry: Geometry, team: Team) -> None:
        super().__init__(geometry, team)
        self._cos, self._sin = np.cos(geometry.theta), np.sin(geometry.theta)
        # Sorted so, a thread's views mostly run all along rows or all along columns, and it has to
        # fold the image in only one of the two ways.
        self._order = np.argsort(abs(self._cos))

    def _forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        arguments = image, self._cos, self._sin, self._order, sinogram
        views, threads = self.geometry.views, self.team.size
        size = forward_scratch(image.shape, -(-views // threads), self.geometry.bins)
        scratch = self._buffer("scratch", (threads, size))
        self.team.share(forward_project, views, *arguments, scratch=scratch)

    def _adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        views, bins, width = sinogram.shape
        folded = self._buffer("folded", (views + -views % BLOCK, bins + 3, 2 * width))
        fold_views(sinogram, folded)
        tiles = -(-self.geometry.rows // (2 * TILE))
        self.team.share(back_project, tiles, folded, self._cos, self._sin, image)


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    return Choice("simd", partial(SimdProjector, geometry))
