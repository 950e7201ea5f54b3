"""What the projectors with compiled loops share: fixed numbers of lanes, and scratch arrays."""

from abc import abstractmethod

import numpy as np

from ..machine.memory import aligned_zeros
from ..machine.team import Team
from .base import Geometry, Projector
from .vectors import WIDTHS


class CompiledProjector(Projector):
    """Pads a batch of up to 16 lanes to the next width for which there is code."""

    def __init__(self, geometry: Geometry, team: Team) -> None:
        super().__init__(geometry, team)
        self._buffers: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    @abstractmethod
    def _forward(self, image: np.ndarray, sinogram: np.ndarray) -> None: ...

    @abstractmethod
    def _adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None: ...

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        target = self._widened("sinogram", sinogram)
        self._forward(self._widened("image", image), target)
        if target is not sinogram:
            sinogram[:] = target[..., : sinogram.shape[2]]

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        target = self._widened("image", image)
        self._adjoint(self._widened("sinogram", sinogram), target)
        if target is not image:
            image[:] = target[..., : image.shape[2]]

    def _widened(self, role: str, batch: np.ndarray) -> np.ndarray:
        lanes = batch.shape[2]
        if lanes in WIDTHS:
            return batch
        width = min(width for width in WIDTHS if width > lanes)
        wider = self._buffer(role, (*batch.shape[:2], width))
        wider[..., :lanes] = batch
        return wider

    def _buffer(self, role: str, shape: tuple[int, ...]) -> np.ndarray:
        if (role, shape) not in self._buffers:
            self._buffers[role, shape] = aligned_zeros(shape)
        return self._buffers[role, shape]
