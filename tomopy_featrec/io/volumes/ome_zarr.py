"""Volumes as one OME-Zarr image with a pyramid, whose channels are the features.

This is OME-Zarr 0.4 in Zarr's format 2, which both zarr 2 and zarr 3 write and read.
"""

import json
import logging
import math
import os
import re
import shutil
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from .channels import Channel, channels_of, display_range
from .folders import NOTHING, check_holds_only
from .hdf5 import preview_path as preview_path
from .layout import Layout, durably
from .pyramid import Level, coarsened, levels_of, tiles

# No chunk of the full volume holds two slices, so that no block ever rewrites a finished one.
_FULL_CHUNK = 1, 512, 512
# Narrow, so that a vertical cut reads little; deeper chunks would slow the step to the next slice.
_COARSE_CHUNK = 8, 128, 128
_TILE = 8, 256, 256  # of a coarse level, made at a time; it takes whole chunks of both kinds
_WHITE, _YELLOW = "FFFFFF", "FFFF00"

log = logging.getLogger(__name__)


def library() -> Any:
    try:
        import zarr
    except ImportError as error:
        raise ImportError(
            "OME-Zarr needs the zarr library; run `pip install zarr`, or in TomoPy's environment "
            "`conda install -c conda-forge zarr`"
        ) from error
    return zarr


def check_replaceable(volume: Path) -> None:
    """Refuse to replace a folder that holds anything but an earlier result, such as labels."""
    if not volume.is_dir():
        raise NotADirectoryError(f"{volume} is a file, and Zarr needs a folder; move it away")
    try:
        stored_settings(volume)
        levels = "|".join(map(re.escape, _level_names(volume)))
    except (OSError, ValueError, KeyError, TypeError):
        own = NOTHING
    else:
        own = rf"(process/)?\.z(group|attrs)|({levels})(/\.zarray|/\.zattrs|(/\d+)+)"
    check_holds_only(volume, own)


def stored_settings(volume: Path) -> str:
    return _attributes(volume / "process")["settings"]


def needed_bytes(layout: Layout) -> int:
    """Count no compression, as noisy floats get little of it."""
    voxels = [math.prod(level.shape) for level in _levels(layout)]
    return layout.bytes * sum(voxels) // voxels[0]


def create(volume: Path, layout: Layout) -> None:
    library().open_group(str(volume), mode="w", **_format_2())
    _new_array(volume / "0", layout, _levels(layout)[0], _FULL_CHUNK)
    _flush(volume)


def write(
    volume: Path, layout: Layout, step: int, start: int, features: dict[str, np.ndarray]
) -> None:
    full = library().open_array(str(volume / "0"), mode="r+")
    for index, channel in enumerate(channels_of(layout.settings)):
        if channel.name not in features:
            continue
        slices, place = channel.of(features[channel.name]), _place(layout, step, index)
        block = range(start, start + len(slices))
        folders = [volume.joinpath("0", *map(str, (*place, k))) for k in block]
        for folder in folders:  # A run that died here may have left half a chunk.
            shutil.rmtree(folder, ignore_errors=True)
        full[(*place, slice(block.start, block.stop))] = slices
        for folder in folders:
            _flush(folder)


def seal(volume: Path, layout: Layout) -> None:
    """Make the pyramid. Only the description that follows it lets a viewer open the folder."""
    zarr, levels, channels = library(), _levels(layout), channels_of(layout.settings)
    arrays = [zarr.open_array(str(volume / "0"), mode="r")]
    if levels[1:]:
        log.info("making the coarser levels for viewers")
    for number, pair in enumerate(pairwise(levels), 1):
        arrays.append(_new_array(volume / str(number), layout, pair[1], _COARSE_CHUNK))
        for step, (index, channel) in product(layout.steps, enumerate(channels)):
            place = _place(layout, step, index)
            for source, target in tiles(*pair, _TILE):
                arrays[-1][place + target] = coarsened(
                    arrays[-2][place + source], *pair, keep_peaks=channel.is_thin
                )
        _flush(volume / str(number))
    process = zarr.open_group(str(volume / "process"), mode="w", **_format_2())
    # As text, because zarr 2 would sort the keys, and the order of the features counts.
    process.attrs.update(settings=layout.settings_text, rows=list(layout.rows))
    _flush(volume / "process")
    looks = [_look(own, k, _OneChannel(arrays[0], k)) for k, own in enumerate(channels)]
    description = {
        "featrec_format": layout.version,
        "multiscales": [_multiscales(layout, levels)],
        "omero": {"channels": looks, "rdefs": _first_view(layout)},
    }
    with durably(volume / ".zattrs") as file:
        file.write(json.dumps(description, indent=2).encode())


def read(volume: Path, settings: dict[str, Any]) -> list[list[Any]]:
    """napari crops a level before it picks the slice, so a crop alone must read nothing."""
    import dask.array  # napari brings it

    def unread(own: _OneChannel) -> Any:
        return dask.array.from_array(own, own.chunks, name=False, meta=np.empty(0, own.dtype))

    arrays = [library().open_array(str(volume / name), mode="r") for name in _level_names(volume)]
    return [
        [unread(_OneChannel(array, index)) for array in arrays]
        for index in range(len(channels_of(settings)))
    ]


class _OneChannel:
    """A channel of a Zarr array, read only where it is indexed."""

    def __init__(self, array: Any, index: int) -> None:
        self._array, self._index = array, index
        self.shape, self.chunks = (own[:-4] + own[-3:] for own in (array.shape, array.chunks))
        self.ndim, self.dtype = len(self.shape), array.dtype

    def __getitem__(self, where: tuple) -> np.ndarray:
        where += (slice(None),) * (self.ndim - len(where))
        return self._array[(*where[:-3], self._index, *where[-3:])]


def _levels(layout: Layout) -> list[Level]:
    return levels_of((len(layout.rows), *layout.grid))


def _place(layout: Layout, step: int, channel: int) -> tuple[int, ...]:
    return (step, channel) if layout.timesteps else (channel,)


def _format_2() -> dict[str, int]:
    return {} if library().__version__.startswith("2.") else {"zarr_format": 2}


def _new_array(folder: Path, layout: Layout, level: Level, chunk: tuple[int, ...]) -> Any:
    from numcodecs import Blosc

    leading = _place(layout, len(layout.steps), len(channels_of(layout.settings)))
    return library().create(
        store=str(folder),
        shape=(*leading, *level.shape),
        chunks=(*[1] * len(leading), *map(min, chunk, level.shape)),
        dtype="<f4",
        fill_value=0.0,
        compressor=Blosc("lz4"),
        dimension_separator="/",
        overwrite=True,
        **_format_2(),
    )


def _flush(folder: Path) -> None:
    """Return only once the folder's files are on the disk, for which zarr does not wait."""
    for parent, _, names in os.walk(folder):
        for name in names:
            with durably(Path(parent, name), "r+b"):
                pass


def _attributes(group: Path) -> dict[str, Any]:
    """Read them as plain JSON, so that the settings need no zarr."""
    return json.loads((group / ".zattrs").read_text())


def _level_names(volume: Path) -> list[str]:
    return [level["path"] for level in _attributes(volume)["multiscales"][0]["datasets"]]


def _multiscales(layout: Layout, levels: list[Level]) -> dict[str, Any]:
    """Describe the axes, with the centre of the first full voxel as the origin, as in the mesh."""
    length = {"unit": "micrometer"} if layout.voxel_size else {}
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", **length} for name in "zyx"]
    steps, origin = [1.0], [0.0]
    if layout.timesteps:
        axes.insert(
            0, {"name": "t", "type": "time"} | ({"unit": "second"} if layout.interval else {})
        )
        steps.insert(0, layout.interval or 1.0)
        origin.insert(0, layout.times[0] if layout.times and layout.interval else 0.0)
    voxel = np.array(layout.voxel_size or [1.0] * 3)
    datasets = []
    for number, level in enumerate(levels):
        size = voxel * level.factors
        transformations = [
            {"type": "scale", "scale": steps + size.tolist()},
            {"type": "translation", "translation": origin + ((size - voxel) / 2).tolist()},
        ]
        datasets.append({"path": str(number), "coordinateTransformations": transformations})
    return {"version": "0.4", "name": "featrec", "axes": axes, "datasets": datasets}


def _look(channel: Channel, index: int, volume: _OneChannel) -> dict[str, Any]:
    """Viewers add up the channels that they show, so only edge maps join the first one."""
    start, end = display_range(channel, volume)
    return {
        "label": channel.label,
        "active": index == 0 or channel.is_edge_map,
        "color": _YELLOW if channel.is_edge_map else _WHITE,
        "window": {"start": start, "end": end, "min": start, "max": end},
    }


def _first_view(layout: Layout) -> dict[str, Any]:
    return {"model": "color", "defaultT": 0, "defaultZ": len(layout.rows) // 2}
