"""ASTRA's ``strip_fanflat`` weights for a stack of fans, as one sparse matrix."""

from dataclasses import replace
from functools import partial

import astra
import numpy as np
from scipy import sparse

from ...beams import Beam
from ...machine.chunks import chunks
from ...machine.team import Team
from . import any_beam
from .astra_direct import owned
from .base import Choice, Geometry, Projector

_BYTES_PER_PIXEL = 24  # in each view: about three rays meet it, each with a weight and an index
_AT_ONCE = 8  # views, as ASTRA allots far more memory than their weights take


class AstraFanProjector(Projector):
    def __init__(
        self, geometry: Geometry, team: Team, fan: tuple[np.ndarray, float, float]
    ) -> None:
        super().__init__(geometry, team)
        (theta, distance, width), volume = (
            fan,
            astra.create_vol_geom(geometry.rows, geometry.columns),
        )

        def weights(views: range) -> sparse.csr_matrix:
            detector = astra.create_proj_geom(
                "fanflat", width, geometry.bins, theta[views], distance, 0
            )
            with (
                owned(
                    astra.projector, astra.create_projector("strip_fanflat", detector, volume)
                ) as own,
                owned(astra.matrix, astra.projector.matrix(own)) as matrix,
            ):
                return astra.matrix.get(matrix).astype(np.float32)

        self._matrix = sparse.vstack(list(map(weights, chunks(range(theta.size), _AT_ONCE))), "csr")

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        sinogram[:] = (self._matrix @ image.reshape(-1, image.shape[2])).reshape(sinogram.shape)

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        image[:] = (self._matrix.T @ sinogram.reshape(-1, image.shape[2])).reshape(image.shape)


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    """Those weights need square pixels, and a source and a detector that circle the axis."""
    assert geometry.beam is not None
    rays = geometry.beam.rays(geometry.theta)
    theta, distance = rays.theta, float(np.linalg.norm(rays.source[0]))
    width = float(rays.pixel_sizes()[0])
    circling = Beam(source_distance=distance).rays(theta)
    given, usual = (
        own.matrices()[:, ::2] for own in (rays, replace(circling, right=width * circling.right))
    )
    is_usual = (
        np.allclose(given / given[:, 1:, 3:], usual, atol=1e-5) and geometry.beam.voxel[1] == 1
    )
    size = _BYTES_PER_PIXEL * geometry.views * geometry.rows * geometry.columns / min(1, width)
    if not (rays.diverges and is_usual and size <= cache_bytes):
        return any_beam.choose(geometry, passes, cache_bytes)
    return Choice(
        "astra:strip", partial(AstraFanProjector, geometry, fan=(theta, distance, width)), int(size)
    )
