"""Volumes as folders of float32 TIFF files, numbered by detector row."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .layout import COMPONENTS, Layout, durably, is_litter

_SETTINGS = "settings.json"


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
        mesh = re.escape(settings["mesh"]["file"]) if settings.get("mesh") else "(?!)"
    except (OSError, ValueError, KeyError, TypeError):
        own = "(?!)"
    else:
        own = rf"{_SETTINGS}|preview\.png|{mesh}|({names})/(\w+/)?({names})_\d+\.tif"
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


def write(volume: Path, layout: Layout, start: int, features: dict[str, np.ndarray]) -> None:
    scale: dict[str, Any] = {"metadata": None}
    if layout.voxel_size:
        depth, *size = layout.voxel_size
        resolution, metadata = [1 / length for length in size], {"unit": "um", "spacing": depth}
        scale = {"imagej": True, "resolution": resolution, "metadata": metadata}
    for name, feature in features.items():
        components = feature.reshape(-1, *feature.shape[-3:])
        for folder, slices in zip(_folders(volume, layout, name), components, strict=True):
            for row, image in zip(layout.rows[start:], slices, strict=False):
                with durably(folder / f"{name}_{row:05d}.tif") as file:
                    tifffile.imwrite(file, image.astype(np.float32), **scale)


def seal(volume: Path, layout: Layout) -> None:
    with durably(volume / _SETTINGS) as file:
        file.write(layout.settings_text.encode())


def _folders(volume: Path, layout: Layout, name: str) -> list[Path]:
    """Return a folder for each component of a feature, as viewers open a folder as one stack."""
    if len(layout.shapes[name]) == 3:
        return [volume / name]
    return [volume / name / component for component in COMPONENTS[-layout.ndim :]]
