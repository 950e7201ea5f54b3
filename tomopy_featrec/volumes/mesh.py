"""Write a run's surfaces as a PLY file, with only one block of the mesh in memory at a time."""

import math
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from plyfile import PlyData, PlyElement

from ..edges.detectors import Canny
from ..machine.team import Team
from ..measure.surfaces import Mesh, Patch, levels_of, patches, welded
from .layout import Layout, durably

_VERTEX = np.dtype([(name, "<f4") for name in ("x", "y", "z", "strength", "visibility")])
_CORNERS = "vertex_indices", "<u4", (3,)
_STORED_FACE = np.dtype([("count", "u1"), _CORNERS])


def mesh_paths(path: Path, timesteps: int | None) -> list[Path]:
    """Return the file of each time step. ParaView takes names that end in numbers for a series."""
    if timesteps is None:
        return [path]
    return [path.with_stem(f"{path.stem}_{step:04d}") for step in range(timesteps)]


class MeshDraft:
    """Stores the gradient in the draft's folder, as the thresholds depend on all slices."""

    def __init__(self, folder: Path, layout: Layout, step: int = 0) -> None:
        self._folder, self._layout = folder, layout
        self._gradient, self._slice = folder / layout.of_step("gradient", step), (3, *layout.grid)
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
        self, path: Path, detector: Canny, theta: np.ndarray, levels: np.ndarray, team: Team
    ) -> int:
        """Write the mesh, and return how many triangles it has."""
        names = []
        made = patches(self._read, self._shape, detector, theta, levels, team)
        for index, patch in enumerate(made):
            names.append(self._folder / f"patch-{index}.npz")
            np.savez(names[-1], *patch)

        def stored() -> Iterator[Patch]:
            for name in names:
                with np.load(name) as arrays:
                    yield Patch(*arrays.values())

        return _write_ply(path, welded(stored), self._layout.voxel_size, self._folder)

    def _read(self, slices: range) -> np.ndarray:
        size = math.prod(self._slice)
        values = np.fromfile(self._gradient, "f4", size * len(slices), offset=4 * size * slices[0])
        return values.reshape(-1, *self._slice).swapaxes(0, 1)


def _write_ply(
    path: Path, parts: Iterable[Mesh], voxel: tuple[float, ...] | None, scratch: Path
) -> int:
    """Write the mesh part by part, and return the number of triangles.

    plyfile makes only the header, because its writer needs the whole mesh in memory.
    """
    counts = {"vertex": 0, "face": 0}
    with open(scratch / "vertex", "w+b") as vertices, open(scratch / "face", "w+b") as faces:
        for part in parts:
            points = (part.vertices * (voxel or 1))[:, ::-1]
            vertices.write(np.c_[points, part.strength, part.visibility].astype("<f4").tobytes())
            records = np.empty(len(part.faces), _STORED_FACE)
            # Reversing the axes mirrors the mesh, so the corners are reversed to keep the normals.
            records["count"], records["vertex_indices"] = 3, part.faces[:, ::-1]
            faces.write(records.tobytes())
            counts["vertex"] += len(points)
            counts["face"] += len(records)
        elements = [
            PlyElement.describe(np.broadcast_to(np.zeros((), kind), count), name)
            for kind, (name, count) in zip(
                (_VERTEX, np.dtype([_CORNERS])), counts.items(), strict=True
            )
        ]
        comments = ["x y z are column, row and slice", f"unit {'um' if voxel else 'pixel'}"]
        with durably(path) as file:
            file.write(f"{PlyData(elements, byte_order='<', comments=comments).header}\n".encode())
            for body in (vertices, faces):
                body.seek(0)
                shutil.copyfileobj(body, file)
    return counts["face"]
