"""Make a run's surfaces, with only one block of the mesh in memory at a time."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...features.edges.detectors import Canny
from ...features.measure.surfaces import Patch, levels_of, patches, welded
from ...machine.team import Team
from .layout import Layout, durably
from .mesh_files import write_mesh


class MeshDraft:
    """Stores the gradient in the draft's folder, as the thresholds depend on all slices."""

    def __init__(self, folder: Path, layout: Layout, step: int = 0) -> None:
        self._folder, self._layout = folder, layout
        self._gradient, self._slice = folder / layout.of_step("gradient", step), (3, *layout.grid)
        self._seconds = layout.times[step] if layout.timesteps and layout.times else None
        self._shape = len(layout.rows), *layout.grid
        self.size = 4 * math.prod(self._slice) * len(layout.rows)

    def write(self, block: range, gradient: np.ndarray) -> None:
        self._gradient.touch()
        with durably(self._gradient, "r+b") as file:
            file.seek(4 * math.prod(self._slice) * block.start)
            for components in gradient.swapaxes(0, 1):
                file.write(np.ascontiguousarray(components, "f4").data)

    def levels(self, detector: Canny, team: Team) -> np.ndarray:
        return levels_of(self._read, self._shape, detector, team)

    def save(
        self,
        path: Path,
        detector: Canny,
        theta: np.ndarray,
        levels: np.ndarray,
        team: Team,
        lean: float,
    ) -> int:
        """Write the mesh, and return how many triangles it has."""
        names = []
        made = patches(self._read, self._shape, detector, theta, levels, team, lean)
        for index, patch in enumerate(made):
            names.append(self._folder / f"patch-{index}.npz")
            np.savez(names[-1], *patch)

        def stored() -> Iterator[Patch]:
            for name in names:
                with np.load(name) as arrays:
                    yield Patch(*arrays.values())

        return write_mesh(path, welded(stored), self._layout.voxel_size, self._seconds)

    def _read(self, slices: range) -> np.ndarray:
        size = math.prod(self._slice)
        values = np.fromfile(self._gradient, "f4", size * len(slices), offset=4 * size * slices[0])
        return values.reshape(-1, *self._slice).swapaxes(0, 1)
