"""The projector for ASTRA's vectors, parallel or divergent, on the CPU and on a GPU.

All rays from one source, or of one direction, can be caught on an upright detector. If the real one
is rolled or tilted, the volume is projected onto such a one, and that view is then warped.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...beams import Rays
from ...machine.devices import Array
from ...machine.team import Team
from .base import Choice, Geometry, Projector
from .upright import Upright
from .warp import MARGIN, Warp

_ASKEW = 1e-3  # pixels by which a column of voxels may lean, from its bottom to its top


class AnyBeamProjector(Projector):
    """It is built for the lanes of the first arrays that it gets."""

    def __init__(self, geometry: Geometry, team: Team) -> None:
        super().__init__(geometry, team)
        self._rows = 0

    def forward(self, image: Array, sinogram: Array) -> None:
        self._build(sinogram.shape[2])
        upright = sinogram if self._warp is None else self._upright_views
        self._upright.forward(image, upright)
        upright *= self._lengths
        if self._warp:
            self._warp.forward(upright, sinogram)

    def adjoint(self, sinogram: Array, image: Array) -> None:
        self._build(sinogram.shape[2])
        if self._warp:
            self._warp.adjoint(sinogram, self._upright_views)
        else:
            self._upright_views[...] = sinogram
        self._upright_views *= self._lengths
        self._upright.adjoint(self._upright_views, image)

    def _build(self, rows: int) -> None:
        if rows == self._rows:
            return
        grid, team, self._rows = self.geometry, self.team, rows
        assert grid.beam is not None
        rays, shape, is_flat = grid.beam.rays(grid.theta), (grid.bins, rows), grid.beam.is_flat
        # From here on, a detector's `middle` is its first pixel.
        first = rays.pixels(np.array([(1 - grid.bins) / 2]), np.array([grid.first_height]))[0]
        rays, self._warp = replace(rays, middle=first[:, 0, 0]), None
        if not (is_flat or _is_upright(rays, max(shape))):
            real, (rays, shape) = rays, _upright_detector(rays, shape)
            to_points = np.stack([real.right, real.up, real.middle], axis=2)
            to_points = np.concatenate([to_points, np.tile([0, 0, 1], (grid.views, 1, 1))], axis=1)
            self._warp = Warp(rays.matrices() @ to_points, team)
        matrices = rays.matrices()
        matrices[..., 3] += matrices[..., 2] * (grid.first_height + grid.slices.start)
        self._upright = Upright(matrices, is_flat, team)
        lengths = _lengths(rays, (shape[0], 1) if is_flat else shape, grid.beam.voxel)
        self._lengths = team.device.put(lengths)
        self._upright_views = team.device.zeros((grid.views, *shape))


def _is_upright(rays: Rays, size: int) -> bool:
    matrices = rays.matrices()
    (right, up, depth), w = matrices[..., 2].T, matrices[:, 2, 3]
    return bool(
        ((abs(right) + size * abs(depth)) * size < _ASKEW * abs(w)).all() and (up > 0).all()
    )


def _upright_detector(real: Rays, shape: tuple[int, int]) -> tuple[Rays, tuple[int, int]]:
    """Return a detector on the axis that catches the same rays, in pixels of their usual size."""
    ahead = (-real.source if real.diverges else real.source) * [1, 1, 0]
    right = np.cross(ahead / np.linalg.norm(ahead, axis=1, keepdims=True), [0, 0, 1])
    width, height = real.pixel_sizes()
    rays = replace(real, middle=0 * right, right=right * width, up=0 * right + [0, 0, height])
    corners, _ = real.pixels(*(np.array([0, n - 1]) for n in shape))
    matrices = rays.matrices()
    seen = corners.reshape(-1, 4, 3) @ matrices[..., :3].swapaxes(1, 2) + matrices[:, None, :, 3]
    places = seen[..., :2] / seen[..., 2:]
    first = places.min(axis=1) - MARGIN
    bins, rows = (math.ceil(n) + MARGIN + 1 for n in (places.max(axis=1) - first).max(axis=0))
    return replace(rays, middle=rays.right * first[:, :1] + rays.up * first[:, 1:]), (bins, rows)


def _lengths(rays: Rays, shape: tuple[int, int], voxel: tuple[float, ...]) -> np.ndarray:
    """Return how far each ray runs through a unit volume that fills its pixel on the detector."""
    right, up = (np.arange(n if rays.diverges else 1) for n in shape)
    lengths = np.empty((len(rays.source), right.size, up.size), np.float32)
    for view, own in enumerate(lengths):  # all at once would take six times the memory
        _, ahead = (one := rays[view : view + 1]).pixels(right, up)
        own[:] = np.linalg.norm(ahead[0] * voxel, axis=-1) / abs(
            ahead[0] @ np.cross(one.right, one.up)[0]
        )
    return lengths


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    return Choice("vectors", partial(AnyBeamProjector, geometry))
