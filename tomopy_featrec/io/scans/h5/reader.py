"""HDF5 files, in a known layout or by explicit paths."""

import math
import re
from pathlib import Path

import h5py
import numpy as np

from ..contents import Contents, Location
from . import exchange, frames, nxtomo
from .nodes import (
    Hdf5Source,
    child,
    dataset,
    filler_of,
    list_datasets,
    node,
    open_file,
    read_list,
    text,
    walk,
)

NAME = "HDF5"
PROJECTION, FLAT, DARK, INVALID = range(4)
_LAYOUTS = {exchange.NAME: exchange, nxtomo.NAME: nxtomo}
_ALIGNMENT = -1  # the image key of a frame that was taken only for alignment
_LEAST_STORED = 0.02  # a dataset with a smaller share of its values written is an aborted scan


def recognises(path: Path) -> bool:
    return path.is_file() and h5py.is_hdf5(path)


def read(location: Location, role: str) -> Contents:
    path, inner = location
    with open_file(path) as file:
        if "featrec_format" in file.attrs:
            raise ValueError(f"{path} is a result of featrec, not a scan")
        inner = inner and "/" + inner.strip("/")
        chosen = _choose_scan(file, inner)
        is_array = inner and isinstance(child(file, inner), h5py.Dataset)
        if not (chosen or is_array) and (series := frames.read(file, location, role)):
            return series
        layout, entry, parts = chosen or _by_explicit_path(file, inner)
        own = inner if inner == parts["data"] else _frames_for(role, parts, path)
        array = dataset(file, own)
        source = Hdf5Source(path, own, array)
        if role == "data" and _stored_share(array) < _LEAST_STORED:
            raise ValueError(
                f"{source.name} declares the shape {array.shape} but holds next to no data; "
                "was the scan aborted?"
            )
        if role == "data" and layout == NAME and array.ndim == 3:
            parts |= _stray_image_key(file, len(array))
        others = {part: Location(path, found) for part, found in parts.items() if part != "data"}
        stated = _LAYOUTS[layout].details(file, entry, parts) if layout in _LAYOUTS else {}
        return Contents(
            layout, source, _stated_axes(array), others, filler=filler_of(array), **stated
        )


def read_image_key(location: Location, count: int) -> np.ndarray:
    """Return each frame's image key. Alignment frames in the control key become invalid."""
    key = _one_for_each_frame(location, count)
    unknown = set(key.tolist()) - {_ALIGNMENT, PROJECTION, FLAT, DARK, INVALID}
    if unknown:
        raise ValueError(
            f"{location.inner} in {location.path} holds {min(unknown)}, but an image key is "
            "0 (projection), 1 (flat), 2 (dark) or 3 (invalid)"
        )
    control = Location(location.path, f"{location.inner}_control")
    with open_file(location.path) as file:
        controlled = child(file, str(control.inner)) is not None
    if controlled:
        # Some writers keep the control key unsigned, where -1 reads as 255.
        alignment = _one_for_each_frame(control, count).astype(np.int8) == _ALIGNMENT
        key = np.where(alignment, INVALID, key)
    return key


def _frames_for(role: str, parts: dict[str, str], path: Path) -> str:
    """Return the path of the dataset that holds the frames of this role.

    If the user names another scan for flats or darks, that means its flats or darks, and never its
    projections.
    """
    if role not in parts and "angles" in parts and "image_key" not in parts:
        raise ValueError(
            f"{path} is a scan without {role}; give --{role} another file, or "
            f"{path}:{parts['data']} if those frames are the {role}"
        )
    return parts.get(role, parts["data"])


def _one_for_each_frame(location: Location, count: int) -> np.ndarray:
    values = read_list(location)[0]
    if values.size != count:
        raise ValueError(
            f"{location.inner} in {location.path} has {values.size} values for {count} frames; "
            "was the scan cut short?"
        )
    return values


def _choose_scan(file: h5py.File, inner: str | None) -> tuple[str, str, dict[str, str]] | None:
    """Return the layout's name, the scan's entry, and the paths of its parts."""
    for layout in _LAYOUTS.values():
        entries = layout.entries(file)
        for entry, parts in entries.items():
            is_default = len(entries) == 1 or entry == layout.default_entry(file)
            if inner in (entry, parts["data"]) or (not inner and is_default):
                return layout.NAME, entry, parts
        if entries and not inner:
            raise ValueError(
                f"{file.filename} holds several scans; choose one of {', '.join(entries)} "
                "with --data-path"
            )
    return None


def _by_explicit_path(file: h5py.File, inner: str | None) -> tuple[str, str, dict[str, str]]:
    if inner:
        return NAME, "", {"data": inner}
    for name in file:
        node(file, name)  # Raises for a broken link, which is the likelier reason to find no scan.
    raise ValueError(
        f"{file.filename} is neither Data Exchange nor NXtomo; name its frames with --data-path "
        f"and its angles with --angles ({list_datasets(file)})"
    )


def _stray_image_key(file: h5py.File, count: int) -> dict[str, str]:
    """Find an image key anywhere, so that flats and darks are not taken for views."""
    for path, member in walk(file):
        if path.endswith("/image_key") and getattr(member, "shape", None) == (count,):
            return {"image_key": path}
    return {}


def _stored_share(array: h5py.Dataset) -> float:
    """Return how much of a dataset was ever written. HDF5 reads the rest as zeros."""
    if array.is_virtual or array.external or 0 in array.shape:
        return 1.0
    if array.chunks:
        return array.id.get_num_chunks() * math.prod(array.chunks) / math.prod(array.shape)
    return float(array.id.get_storage_size() > 0)


def _stated_axes(array: h5py.Dataset) -> str | None:
    names = re.split(r"\s*[:,]\s*", text(array.attrs.get("axes")).lower())
    axes = "".join(name if name in ("x", "y") else "f" for name in names)
    return axes if "x" in axes and len(set(axes)) == len(axes) == array.ndim else None
