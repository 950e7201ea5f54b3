"""A mesh's file, in the format that its suffix names."""

import re
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import IO
from xml.etree.ElementTree import ParseError

from plyfile import PlyParseError

from ...features.measure.surfaces import Mesh
from . import ply, vtp
from .layout import durably

_FORMATS = {".ply": ply, ".vtp": vtp}
_AXES = "x y z are column, row and slice"  # readers know our meshes by this comment
_COMMENTS_WITHIN = 256  # bytes from the start of a file


def mesh_format_of(path: Path) -> ModuleType:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"end --mesh in .ply, or in .vtp for ParaView, not {path.name}")
    return _FORMATS[path.suffix.lower()]


def mesh_paths(path: Path, timesteps: int | None) -> list[Path]:
    """Return the file of each time step. ParaView takes names that end in numbers for a series."""
    if timesteps is None:
        return [path]
    return [path.with_stem(f"{path.stem}_{step:04d}") for step in range(timesteps)]


def write_mesh(
    path: Path, parts: Iterable[Mesh], voxel: tuple[float, ...] | None, seconds: float | None
) -> int:
    """Write a mesh of at least one part, and return the number of triangles.

    The header needs the counts, so each section of the file waits in a file of its own.
    """
    kind, vertices, faces = mesh_format_of(path), 0, 0
    with ExitStack() as opened:
        waiting: list[IO[bytes]] = []
        for part in parts:
            scaled = replace(part, vertices=part.vertices * (voxel or 1))
            sections = kind.sections(_with_axes_reversed(scaled), faces)
            waiting = waiting or [
                opened.enter_context(tempfile.TemporaryFile(dir=path.parent)) for _ in sections
            ]
            for body, section in zip(waiting, sections, strict=True):
                body.write(section.tobytes())
            vertices, faces = vertices + len(part.vertices), faces + len(part.faces)
        comments = [_AXES, f"unit {'um' if voxel else 'pixel'}"]
        *heads, tail = kind.frame(vertices, faces, comments, seconds)
        with durably(path) as file:
            for head, body in zip(heads, waiting, strict=True):
                file.write(head)
                size = body.tell()
                body.seek(0)
                kind.copy_section(body, size, file)
            file.write(tail)
    return faces


def mesh_unit(path: Path) -> str | None:
    """Return "um" or "pixel" for a mesh that featrec wrote, and None for anything else."""
    if path.suffix.lower() not in _FORMATS or not path.is_file():
        return None
    with open(path, "rb") as file:
        found = re.search(
            rf"{_AXES}\W+(?:comment )?unit (um|pixel)",
            file.read(_COMMENTS_WITHIN).decode("latin-1"),
        )
    return found[1] if found else None


def read_mesh(path: Path) -> Mesh:
    """Return a stored mesh as (slice, row, column), in the file's unit."""
    try:
        return _with_axes_reversed(mesh_format_of(path).read(path))
    except (ValueError, ParseError, PlyParseError) as error:
        raise ValueError(f"cannot read {path}: {error}. Is it cut off or damaged?") from error


def _with_axes_reversed(mesh: Mesh) -> Mesh:
    """Reversing the axes mirrors the mesh, so the corners are reversed to keep the normals."""
    return replace(mesh, vertices=mesh.vertices[:, ::-1], faces=mesh.faces[:, ::-1])
