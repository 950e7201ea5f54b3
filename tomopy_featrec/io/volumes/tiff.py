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

from .channels import Channel, channels_of
from .folders import NOTHING, check_holds_only
from .layout import Layout, durably, holds_series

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
            (r"preview\.gif", r"_\d+", "") if holds_series(settings) else (NOTHING, "", r"_\d+")
        )
        mesh = (
            _mesh_pattern(Path(settings["mesh"]["file"]), step) if settings.get("mesh") else NOTHING
        )
    except (OSError, ValueError, KeyError, TypeError):
        own = NOTHING
    else:
        own = rf"{_SETTINGS}|preview\.png|{film}|{mesh}|({names})/(\w+/)?({names}){row}\.tif"
    check_holds_only(volume, own)


def stored_settings(volume: Path) -> str:
    return (volume / _SETTINGS).read_text()


def needed_bytes(layout: Layout) -> int:
    return layout.bytes


def create(volume: Path, layout: Layout) -> None:
    for channel in channels_of(layout.settings):
        folder = _folder(volume, channel)
        folder.mkdir(parents=True)
        if layout.timesteps:
            _create_hyperstack(folder / f"{channel.name}.tif", layout)


def write(
    volume: Path, layout: Layout, step: int, start: int, features: dict[str, np.ndarray]
) -> None:
    write_slices = partial(_write_in_hyperstack, step) if layout.timesteps else _write_files
    for channel in channels_of(layout.settings):
        if channel.name in features:
            slices = channel.of(features[channel.name])
            write_slices(_folder(volume, channel), channel.name, layout, start, slices)


def seal(volume: Path, layout: Layout) -> None:
    with durably(volume / _SETTINGS) as file:
        file.write(layout.settings_text.encode())


def read(volume: Path, settings: dict[str, Any]) -> list[list[Any]]:
    read_folder = _read_hyperstack if holds_series(settings) else _read_files
    return [[read_folder(_folder(volume, own), own.name)] for own in channels_of(settings)]


def _read_files(folder: Path, name: str) -> Any:
    import dask.array  # napari brings it

    own = re.compile(rf"{re.escape(name)}_(\d+)\.tif")
    rows = {int(found[1]): path for path in folder.iterdir() if (found := own.fullmatch(path.name))}
    if len(set(np.diff(sorted(rows)))) > 1 or not rows:
        raise FileNotFoundError(f"slices are missing in {folder}; restore them, or run it again")
    paths = [rows[row] for row in sorted(rows)]
    shape, read_file = tifffile.imread(paths[0]).shape, dask.delayed(tifffile.imread)
    return dask.array.stack([dask.array.from_delayed(read_file(own), shape, "f4") for own in paths])


def _read_hyperstack(folder: Path, name: str) -> np.ndarray:
    with tifffile.TiffFile(path := folder / f"{name}.tif") as stack:
        counts, first = stack.imagej_metadata or {}, stack.pages.first
        shape = counts.get("frames", 1), counts.get("slices", 1), *first.shape
        return np.memmap(path, "<f4", "r", first.dataoffsets[0], shape)


def _write_files(folder: Path, name: str, layout: Layout, start: int, slices: np.ndarray) -> None:
    scale = _for_imagej(layout) if layout.voxel_size else {"metadata": None}
    for row, image in zip(layout.rows[start:], slices, strict=False):
        with durably(folder / f"{name}_{row:05d}.tif") as file:
            tifffile.imwrite(file, image.astype(np.float32), **scale)


def _create_hyperstack(path: Path, layout: Layout) -> None:
    """Beyond 4 GB only the first image can have a header, which ImageJ and tifffile accept."""
    shape, scale = (len(layout.steps), len(layout.rows), *layout.grid), _for_imagej(layout)
    scale["metadata"]["axes"] = "TZYX"
    if layout.interval:
        scale["metadata"]["finterval"] = layout.interval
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


def _folder(volume: Path, channel: Channel) -> Path:
    """Each component of a feature has its own, as viewers open a folder as one stack."""
    return volume / channel.name / channel.axis
