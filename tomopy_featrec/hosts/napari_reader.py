"""Turn stored results and meshes into napari's layers, at one scale so that they overlay.

Time is counted in steps, since those may be uneven and a PLY file does not know its time.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.volumes.channels import channels_of, display_range
from ..io.volumes.formats import format_of, is_result, read_settings
from ..io.volumes.layout import holds_series, voxel_size_of
from ..io.volumes.mesh_files import mesh_unit, read_mesh

Paths = str | Sequence[str]  # napari passes a list for "Open Files as Stack"
Layer = tuple[Any, dict[str, Any], str]


def reader_for(path: Paths) -> Callable[[Paths], list[Layer]] | None:
    """Return None for what featrec did not write, so that napari asks its other readers."""
    paths = _listed(path)
    if paths and all(map(mesh_unit, paths)):
        return _surface
    if paths and all(map(is_result, paths)):
        return lambda path: [layer for own in _listed(path) for layer in _images(own)]
    return None


def _listed(path: Paths) -> list[Path]:
    return [Path(own) for own in ([path] if isinstance(path, str | Path) else path)]


def _images(volume: Path) -> list[Layer]:
    """Return a layer for each channel. The first is shown, with any edge maps over it."""
    settings, layers = read_settings(volume), list[Layer]()
    is_series, voxel = holds_series(settings), voxel_size_of(settings)
    stored = format_of(volume).read(volume, settings)
    for index, (channel, levels) in enumerate(zip(channels_of(settings), stored, strict=True)):
        low, high = display_range(channel, levels[0])
        look = {
            "name": channel.label,
            "multiscale": len(levels) > 1,
            "scale": [1] * is_series + list(voxel or (1, 1, 1)),
            "contrast_limits": (low, high),
            "colormap": "yellow" if channel.is_edge_map else "gray",
            "blending": "additive" if channel.is_edge_map else "translucent_no_depth",
            "visible": index == 0 or channel.is_edge_map,
            "metadata": {"settings": settings},
            **_axes("um" if voxel else "pixel", is_series),
        }
        layers.append((levels if len(levels) > 1 else levels[0], look, "image"))
    return sorted(layers, key=lambda layer: layer[1]["blending"] == "additive")


def _surface(path: Paths) -> list[Layer]:
    """Return one layer. Several files are the steps of a series, in the order of their names."""
    paths = sorted(_listed(path))
    meshes, is_series = list(map(read_mesh, paths)), len(paths) > 1
    counts = [len(mesh.vertices) for mesh in meshes]
    if not any(counts):
        raise ValueError(f"{paths[0]} has no triangles; lower --high, or look at the preview")
    vertices = np.concatenate([mesh.vertices for mesh in meshes])
    if is_series:
        vertices = np.c_[np.repeat(np.arange(len(paths), dtype="f4"), counts), vertices]
    starts = np.cumsum([0, *counts])
    faces = np.concatenate(
        [mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]
    )
    values = {
        name: np.concatenate([getattr(mesh, name) for mesh in meshes])
        for name in ("strength", "visibility")
    }
    look = {
        "name": re.sub(r"_\d+$", "", paths[0].stem) if is_series else paths[0].stem,
        "colormap": "viridis",
        "contrast_limits": (0, float(values["strength"].max())),
        "features": values,
        **_axes(mesh_unit(paths[0]), is_series),
    }
    return [((vertices, faces, values["strength"]), look, "surface")]


def _axes(unit: str | None, is_series: bool) -> dict[str, Any]:
    return {
        "axis_labels": ["step"] * is_series + ["slice", "row", "column"],
        "units": ["pixel"] * is_series + [unit] * 3,
    }
