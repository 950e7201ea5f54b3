"""What the projectors with compiled loops share: fixed numbers of lanes, and scratch arrays."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ..machine.jit import compiled
from ..machine.memory import aligned_zeros
from ..machine.packs import PACK, load, store
from ..machine.team import Team
from .base import Geometry, Projector
from .vectors import WIDTHS


class CompiledProjector(Projector):
    """Splits a batch into groups of up to 16 lanes, and pads the last to one of ``WIDTHS``."""

    def __init__(self, geometry: Geometry, team: Team) -> None:
        super().__init__(geometry, team)
        self._buffers: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    @abstractmethod
    def _forward(self, image: np.ndarray, sinogram: np.ndarray) -> None: ...

    @abstractmethod
    def _adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None: ...

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        self._in_groups(self._forward, ("image", image), ("sinogram", sinogram))

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        self._in_groups(self._adjoint, ("sinogram", sinogram), ("image", image))

    def _in_groups(
        self, apply: Callable[[np.ndarray, np.ndarray], None], *roles: tuple[str, np.ndarray]
    ) -> None:
        (_, source), (_, target) = roles
        lanes = source.shape[2]
        if lanes in WIDTHS:
            apply(source, target)
            return
        for first in range(0, lanes, WIDTHS[-1]):
            count = min(lanes - first, WIDTHS[-1])
            width = min(width for width in WIDTHS if width >= count)
            given, result = (self._buffer(role, (*batch.shape[:2], width)) for role, batch in roles)
            self.team.share(_move_lanes, len(source), source, first, given, 0, count)
            given[..., count:] = 0  # or what an earlier batch left there grows until it overflows
            apply(given, result)
            self.team.share(_move_lanes, len(target), result, 0, target, first, count)

    def _buffer(self, role: str, shape: tuple[int, ...]) -> np.ndarray:
        if (role, shape) not in self._buffers:
            self._buffers[role, shape] = aligned_zeros(shape)
        return self._buffers[role, shape]


@compiled
def _move_lanes(
    start: int, stop: int, source: np.ndarray, origin: int, target: np.ndarray, at: int, count: int
) -> None:
    """Copy ``count`` lanes from the lane ``origin`` to ``at``, in the rows ``start:stop``."""
    columns, step, target_step = source.shape[1], source.shape[2], target.shape[2]
    flat, out = source.reshape(-1), target.reshape(-1)
    for pixel in range(start * columns, stop * columns):
        here, there = pixel * step + origin, pixel * target_step + at
        for k in range(0, count - PACK + 1, PACK):
            store(out, there + k, there + k + PACK, load(flat, here + k))
        for k in range(count - count % PACK, count):
            out[there + k] = flat[here + k]
