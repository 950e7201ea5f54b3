"""Meshes as binary PLY files."""

import shutil
from pathlib import Path
from typing import IO

import numpy as np
from plyfile import PlyData, PlyElement

from ...features.measure.surfaces import Mesh

_VERTEX = np.dtype([(name, "<f4") for name in ("x", "y", "z", "strength", "visibility")])
_CORNERS = "vertex_indices", "<u4", (3,)
_STORED_FACE = np.dtype([("count", "u1"), _CORNERS])


def sections(part: Mesh, faces_before: int) -> list[np.ndarray]:
    """Return what a part of the mesh adds to each section of the file."""
    faces = np.empty(len(part.faces), _STORED_FACE)
    faces["count"], faces["vertex_indices"] = 3, part.faces
    return [np.c_[part.vertices, part.strength, part.visibility].astype("<f4"), faces]


def frame(vertices: int, faces: int, comments: list[str], seconds: float | None) -> list[bytes]:
    """Return what comes before each section, and after the last. PLY has no place for a time.

    plyfile makes only the header, because its writer needs the whole mesh in memory.
    """
    kinds = ("vertex", _VERTEX, vertices), ("face", np.dtype([_CORNERS]), faces)
    elements = [
        PlyElement.describe(np.broadcast_to(np.zeros((), kind), count), name)
        for name, kind, count in kinds
    ]
    return [f"{PlyData(elements, byte_order='<', comments=comments).header}\n".encode(), b"", b""]


def copy_section(section: IO[bytes], size: int, file: IO[bytes]) -> None:
    shutil.copyfileobj(section, file)


def read(path: Path) -> Mesh:
    ply = PlyData.read(path, known_list_len={"face": {"vertex_indices": 3}})
    *point, strength, visibility = (np.array(ply["vertex"][name]) for name in _VERTEX.names or ())
    faces = np.array(ply["face"]["vertex_indices"], np.int64).reshape(-1, 3)
    return Mesh(np.stack(point, axis=1), faces, strength, visibility)
