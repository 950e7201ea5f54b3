"""From one flat detector to another, by cubic interpolation between the same rays."""

import numpy as np

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import add_one, floor
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

MARGIN = 2  # pixels that the interpolation reads beyond a ray
_HALF, _ONE = np.float32(0.5), np.float32(1)


class Warp:
    """``matrices`` take a target's (bin, row, 1) to a multiple of the source's."""

    def __init__(self, matrices: np.ndarray, team: Team) -> None:
        self._matrices, self._team = team.device.put(matrices.astype(np.float32)), team

    def forward(self, source: Array, target: Array) -> None:
        self._sweep(source, target, is_adjoint=False)

    def adjoint(self, target: Array, source: Array) -> None:
        source[...] = 0
        self._sweep(source, target, is_adjoint=True)

    def _sweep(self, source: Array, target: Array, is_adjoint: bool) -> None:
        rays = (
            1 if self._team.device.is_gpu else target[0].size
        )  # a view has one of the CPU's threads
        arguments = rays, self._matrices, is_adjoint, source.shape, source.ravel(), target
        sweep(self._team, _warp, target.size // rays, 1, *arguments)


@inlined
def _cubic(position: np.float32, size: int) -> tuple:
    """Return the first of four samples, and their weights by Catmull and Rom."""
    second = min(max(floor(position), 1), size - 3)
    t = position - np.float32(second)
    s = _ONE - t
    before, after = -_HALF * t * s * s, -_HALF * t * t * s
    return second - 1, (before, s - before - before + after, t - after - after + before, after)


@inlined
def _warp(
    place: Place,
    rays: int,
    matrices: Array,
    is_adjoint: bool,
    shape: tuple,
    source: Array,
    target: Array,
) -> None:
    _, bins, rows = target.shape
    for ray in range(place.row * rays, (place.row + 1) * rays):
        view, k, row = ray // (bins * rows), ray // rows % bins, ray % rows
        u, v, m = np.float32(k), np.float32(row), matrices[view]
        near = _ONE / (m[2, 0] * u + m[2, 1] * v + m[2, 2])
        left, across = _cubic((m[0, 0] * u + m[0, 1] * v + m[0, 2]) * near, shape[1])
        low, along = _cubic((m[1, 0] * u + m[1, 1] * v + m[1, 2]) * near, shape[2])
        total = np.float32(0)
        for i in range(4):
            at = (view * shape[1] + left + i) * shape[2] + low
            for j in range(4):
                if is_adjoint:
                    add_one(source, at + j, target[view, k, row] * across[i] * along[j])
                else:
                    total += source[at + j] * across[i] * along[j]
        if not is_adjoint:
            target[view, k, row] = total
