"""Volumes as folders of float32 TIFF files, numbered by detector row.

A time series has one ImageJ hyperstack in each folder instead.
"""

import json
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .layout import COMPONENTS, Layout, durably, holds_series, is_litter

_SETTINGS = "settings.json"
_LARGEST_TIFF, _HEADER_BYTES = 2**32 - 2**25, 512  # offsets have 32 bits; for each image


def preview_path(volume: Path) -> Path:
    return volume / "preview.png"


def check_replaceable(volume: Path) -> None:
    """Refuse to replace a folder that holds anything but an earlier result."""
    if not volume.is_dir():
        raise NotADirectoryError(
            f"{volume} is a file, and TIFF files need a folder; end --output in .h5 for HDF5"
        )
    try:
        settings = json.loads(stored_settings(volume))
        names = "|".join(map(re.escape, settings["features"]))
        film, step, row = (
            (r"preview\.gif", r"_\d+", "") if holds_series(settings) else ("(?!)", "", r"_\d+")
        )
        mesh = (
            _mesh_pattern(Path(settings["mesh"]["file"]), step) if settings.get("mesh") else "(?!)"
        )
    except (OSError, ValueError, KeyError, TypeError):
        own = "(?!)"
    else:
        own = rf"{_SETTINGS}|preview\.png|{film}|{mesh}|({names})/(\w+/)?({names}){row}\.tif"
    for path in volume.rglob("*"):
        is_own = re.fullmatch(own, path.relative_to(volume).as_posix())
        if not (is_own or path.is_dir() or is_litter(path)):
            raise FileExistsError(
                f"{volume} holds {path.name}, which featrec did not write and will not remove; "
                "choose a new folder for --output"
            )


def stored_settings(volume: Path) -> str:
    return (volume / _SETTINGS).read_text()


def create(volume: Path, layout: Layout) -> None:
    for name in layout.shapes:
        for folder in _folders(volume, layout, name):
            folder.mkdir(parents=True)
            if layout.timesteps:
                _create_hyperstack(folder / f"{name}.tif", layout)


def write(
    volume: Path, layout: Layout, step: int, start: int, features: dict[str, np.ndarray]
) -> None:
    write_slices = partial(_write_in_hyperstack, step) if layout.timesteps else _write_files
    for name, feature in features.items():
        components = feature.reshape(-1, *feature.shape[-3:])
        for folder, slices in zip(_folders(volume, layout, name), components, strict=True):
            write_slices(folder, name, layout, start, slices)


def seal(volume: Path, layout: Layout) -> None:
    with durably(volume / _SETTINGS) as file:
        file.write(layout.settings_text.encode())


def _write_files(folder: Path, name: str, layout: Layout, start: int, slices: np.ndarray) -> None:
    scale = _for_imagej(layout) if layout.voxel_size else {"metadata": None}
    for row, image in zip(layout.rows[start:], slices, strict=False):
        with durably(folder / f"{name}_{row:05d}.tif") as file:
            tifffile.imwrite(file, image.astype(np.float32), **scale)


def _create_hyperstack(path: Path, layout: Layout) -> None:
    """Beyond 4 GB only the first image can have a header, which ImageJ and tifffile accept."""
    shape, scale = (len(layout.steps), len(layout.rows), *layout.grid), _for_imagej(layout)
    scale["metadata"]["axes"] = "TZYX"
    if layout.times and len(layout.times) > 1:
        scale["metadata"]["finterval"] = float(np.median(np.diff(layout.times)))
    is_large = math.prod(shape[:2]) * (4 * math.prod(layout.grid) + _HEADER_BYTES) > _LARGEST_TIFF
    with durably(path) as file:
        tifffile.imwrite(file, shape=shape, dtype="<f4", byteorder="<", truncate=is_large, **scale)


def _write_in_hyperstack(
    step: int, folder: Path, name: str, layout: Layout, start: int, slices: np.ndarray
) -> None:
    path, slices = folder / f"{name}.tif", np.ascontiguousarray(slices, "<f4")
    with tifffile.TiffFile(path) as stack:
        offset = stack.pages.first.dataoffsets[0]
    with durably(path, "r+b") as file:
        file.seek(offset + (step * len(layout.rows) + start) * slices[0].nbytes)
        file.write(slices.data)


def _for_imagej(layout: Layout) -> dict[str, Any]:
    if not layout.voxel_size:
        return {"imagej": True, "metadata": {}}
    depth, *size = layout.voxel_size
    resolution, metadata = [1 / length for length in size], {"unit": "um", "spacing": depth}
    return {"imagej": True, "resolution": resolution, "metadata": metadata}


def _mesh_pattern(mesh: Path, step: str) -> str:
    return re.escape(mesh.stem) + step + re.escape(mesh.suffix)


def _folders(volume: Path, layout: Layout, name: str) -> list[Path]:
    """Return a folder for each component of a feature, as viewers open a folder as one stack."""
    if len(layout.shapes[name]) == 3:
        return [volume / name]
    return [volume / name / component for component in COMPONENTS[-layout.ndim :]]
