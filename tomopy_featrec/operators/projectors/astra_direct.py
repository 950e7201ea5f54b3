"""ASTRA's projectors, called once for each lane (slice) of a batch."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import astra
import numpy as np

from ...machine.team import Team
from .base import Geometry, Projector

# ASTRA keeps the angles of its 2D kernels in constants that all threads share.
_on_gpu = threading.Lock()


@contextmanager
def owned(manager: Any, handle: int) -> Iterator[int]:
    """Delete an ASTRA object on leaving, since ASTRA frees nothing by itself."""
    try:
        yield handle
    finally:
        manager.delete(handle)


class AstraProjector(Projector):
    """Creates its ASTRA objects in each call and deletes them before it returns."""

    def __init__(self, geometry: Geometry, team: Team, kind: str) -> None:
        super().__init__(geometry, team)
        if kind == "cuda" and not astra.use_cuda():
            raise ValueError("projector='astra:cuda' found no CUDA GPU. Use 'auto' or 'simd'.")
        self._kind = kind

    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        self._apply("FP", image, sinogram)

    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        self._apply("BP", sinogram, image)

    def _apply(self, name: str, source: np.ndarray, target: np.ndarray) -> None:
        if self._kind == "cuda":
            with _on_gpu:
                self._run(0, source.shape[2], name, source, target)
        else:
            self.team.share(self._run, source.shape[2], name, source, target)

    def _run(
        self, start: int, stop: int, name: str, source: np.ndarray, target: np.ndarray
    ) -> None:
        detector = astra.create_proj_geom("parallel", 1.0, self.geometry.bins, self.geometry.theta)
        volume = astra.create_vol_geom(self.geometry.rows, self.geometry.columns)
        given, result = (np.zeros(batch.shape[:2], np.float32) for batch in (source, target))
        image, sinogram = (given, result) if name == "FP" else (result, given)
        with ExitStack() as stack:

            def keep(manager: Any, handle: int) -> int:
                return stack.enter_context(owned(manager, handle))

            image_key = "VolumeDataId" if name == "FP" else "ReconstructionDataId"
            projector = keep(astra.projector, astra.create_projector(self._kind, detector, volume))
            config = {
                "type": f"{name}_CUDA" if self._kind == "cuda" else name,
                "ProjectorId": projector,
                "ProjectionDataId": keep(
                    astra.data2d, astra.data2d.link("-sino", detector, sinogram)
                ),
                image_key: keep(astra.data2d, astra.data2d.link("-vol", volume, image)),
            }
            algorithm = keep(astra.algorithm, astra.algorithm.create(config))
            for lane in range(start, stop):
                self.team.checkpoint()
                given[:] = source[..., lane]
                astra.algorithm.run(algorithm)
                target[..., lane] = result
