"""Volumes in HDF5.

An HDF5 file can be ruined if its writer dies. So the library only lays out the file, and slices and
settings go straight to their place in it. Its signature stays blank until the end, so that no
program opens it unfinished.
"""

import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .channels import channels_of
from .layout import Layout, durably

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FLOAT = np.dtype("<f4")
_ROOM_FOR_SETTINGS = 4096  # bytes for the findings; their list of views fits where the angles do


def preview_path(volume: Path) -> Path:
    return volume.with_name(f"{volume.name}.png")


def check_replaceable(volume: Path) -> None:
    if volume.is_dir():
        raise IsADirectoryError(f"{volume} is a folder; choose another --output")
    if h5py.is_hdf5(volume):
        with suppress(OSError), h5py.File(volume, "r") as file:  # a damaged one may go
            if "featrec_format" not in file.attrs:
                raise ValueError(f"{volume} is no result of featrec; choose another --output")


def stored_settings(volume: Path) -> str:
    with h5py.File(volume, "r") as file:
        return file["process/settings"].asstr()[()]


def needed_bytes(layout: Layout) -> int:
    return layout.bytes


class _FileWithLateErrors(io.FileIO):
    """Raises for a full disk only once it is closed, as HDF5 crashes after a write that failed."""

    _errors: tuple[OSError, ...] = ()

    def write(self, data: Any) -> int:
        rest, end = memoryview(data).cast("B"), self.tell() + memoryview(data).nbytes
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._errors += (error,)
            self.seek(end)
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._errors += (error,)
        return size or 0

    def __exit__(self, *_: object) -> None:
        self.close()
        for error in self._errors:
            raise error


def create(volume: Path, layout: Layout) -> None:
    offsets = {}
    with _FileWithLateErrors(volume, "w+") as disk, h5py.File(disk, "w") as file:
        file.attrs["featrec_format"] = layout.version
        file["implements"] = "exchange:process"
        room = 2 * len(layout.settings_text) + layout.spare_bytes + _ROOM_FOR_SETTINGS
        kind, scalar = h5py.h5t.py_create(np.dtype(f"S{room}")), h5py.h5s.create(h5py.h5s.SCALAR)
        text = h5py.h5d.create(
            file.create_group("process").id, b"settings", kind, scalar, _reserved()
        )
        offsets[""] = text.get_offset(), room
        file["process/rows"] = np.array(layout.rows)
        if layout.timesteps:
            file["process/time"] = np.array(layout.times or layout.steps, float)
            file["process/time"].attrs["units"] = "s" if layout.times else "step"
        for index, (name, shape) in enumerate(layout.shapes.items()):
            group = file.create_group(f"exchange_{index}" if index else "exchange")
            group["name"] = name
            axes = ["component", "z", "y", "x"][-len(shape) :]
            if layout.timesteps:
                axes, shape = ["t", *axes], (layout.timesteps, *shape)
            data = group.create_dataset("data", shape, _FLOAT, dcpl=_reserved())
            data.attrs["axes"] = ":".join(axes)
            file[f"features/{name}"] = h5py.SoftLink(data.name)
            _add_plot(file, name, data, axes, layout)
            offsets[name] = data.id.get_offset()
    with durably(volume, "r+b") as raw:
        raw.write(bytes(len(_SIGNATURE)))
    with durably(_offsets_path(volume)) as raw:
        raw.write(json.dumps(offsets).encode())


def write(
    volume: Path, layout: Layout, step: int, start: int, features: dict[str, np.ndarray]
) -> None:
    offsets = json.loads(_offsets_path(volume).read_text())
    with durably(volume, "r+b") as raw:
        for name, feature in features.items():
            components = np.ascontiguousarray(feature, _FLOAT).reshape(-1, *feature.shape[-3:])
            for component, slices in enumerate(components):
                place = (step * len(components) + component) * len(layout.rows) + start
                raw.seek(offsets[name] + place * slices[0].nbytes)
                raw.write(slices.data)


def seal(volume: Path, layout: Layout) -> None:
    offset, room = json.loads(_offsets_path(volume).read_text())[""]
    text = layout.settings_text.encode()
    if len(text) > room:
        raise ValueError(f"the settings outgrew their {room} bytes in {volume}")
    with durably(volume, "r+b") as raw:
        raw.seek(offset)
        raw.write(text.ljust(room, b"\0"))
    with durably(volume, "r+b") as raw:
        raw.write(_SIGNATURE)


def read(volume: Path, settings: dict[str, Any]) -> list[list[Any]]:
    """Return each channel's levels of detail, as arrays that are read only where indexed."""
    return [[own.of(_unread(volume, own.name))] for own in channels_of(settings)]


def _unread(volume: Path, name: str) -> Any:
    with h5py.File(volume, "r") as file:
        data = file["features"][name]
        if (offset := data.id.get_offset()) is not None:
            return np.memmap(volume, data.dtype, "r", offset, data.shape)
    # Someone has compressed the file since, as h5repack does.
    import dask.array  # napari brings it
    import hdf5plugin  # noqa: F401

    data = h5py.File(volume, "r")["features"][name]
    return dask.array.from_array(data, (1,) * (data.ndim - 2) + data.shape[-2:])


def _add_plot(
    file: h5py.File, name: str, data: h5py.Dataset, axes: list[str], layout: Layout
) -> None:
    """Describe a feature as NXdata, by which viewers such as silx open it, with its scale."""
    entry = file.require_group("entry")
    if not len(entry):
        file.attrs["default"] = "entry"
        entry.attrs.update(NX_class="NXentry", default=name)
    plot = entry.create_group(name)
    named = ["." if axis == "component" else axis for axis in axes]
    plot.attrs.update(NX_class="NXdata", signal="data", axes=named)
    if layout.timesteps:
        plot["t"] = h5py.SoftLink("/process/time")
    plot["data"], plot["title"] = h5py.SoftLink(data.name), name
    data.attrs["interpretation"] = "image"
    for axis, count, size in zip("zyx", data.shape[-3:], layout.voxel_size or [1] * 3, strict=True):
        plot[axis] = size * np.arange(count, dtype=float)
        plot[axis].attrs["units"] = "um" if layout.voxel_size else "pixel"
    if layout.voxel_size:
        data.attrs["element_size_um"] = layout.voxel_size  # as Fiji's HDF5 reader expects it


def _offsets_path(volume: Path) -> Path:
    return volume.with_name("offsets.json")


def _reserved() -> h5py.h5p.PropDCID:
    """Return the properties of a dataset that has its place at once, but is not filled."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return properties
