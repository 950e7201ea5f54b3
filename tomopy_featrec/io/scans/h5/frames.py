"""HDF5 files with a dataset for each frame. Their names are read like those of image files."""

import fnmatch
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..contents import Contents, Location, Member
from ..images.source import Image
from ..lengths import micrometres
from ..limits import check_shape
from ..series.assembly import Series
from ..series.roles import by_pattern
from .nodes import child, dataset, node, open_file, text, walk

NAME = "HDF5, a dataset for each frame"
# The shortest series that counts as a scan if the user names no group. Fewer datasets may be images
# of any kind.
_FEWEST_FRAMES = 4


def read(file: h5py.File, location: Location, role: str) -> Contents | None:
    """Return the frames in a file, in a group, or that match a pattern; None if there are none."""
    inner = "/" + (location.inner or "").strip("/")
    patterns = inner, inner.rstrip("/") + "/*"
    found = {
        name: member
        for name, member in walk(file)
        if _holds_frames(member) and any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)
    }
    members = [
        Member(re.sub(r"(?i)\.tiff?$", "", name.lstrip("/")), Location(location.path, name))
        for name in found
    ]
    longest = max(map(len, by_pattern(members).values()), default=0)
    if longest < (1 + (role == "data") if location.inner else _FEWEST_FRAMES):
        return None
    for group in {name.rpartition("/")[0] for name in found}:
        for name in (f"{group}/{key}" for key in file[group or "/"]):
            if child(file, name) is None and re.search(r"\d", name.rpartition("/")[2]):
                node(file, name)  # raises an error that names the broken link

    def index(member: Location) -> list[Image]:
        name, array = str(member.inner), found[str(member.inner)]
        check_shape(f"{member.path}:{name}", *(1, *array.shape)[-3:])
        first = Image(member.path, None, None, array.shape[-2:], array.dtype, dataset=name)
        return [first._replace(page=(name, *plane)) for plane in np.ndindex(array.shape[:-2])]

    series = Series(Location(location.path, inner), NAME, index, _unpack)
    return replace(
        series.contents(members, role), pixel_size=_pixel_size(next(iter(found.values())))
    )


def _holds_frames(member: object) -> bool:
    if not isinstance(member, h5py.Dataset):
        return False
    return member.dtype.kind in "uif" and member.ndim in (2, 3) and member.size > 1


def _unpack(path: Path, pages: list[tuple[Any, ...]], rows: slice) -> list[np.ndarray]:
    with open_file(path) as file:
        return [dataset(file, name)[(*plane, rows)] for name, *plane in pages]


def _pixel_size(frame: h5py.Dataset) -> float | None:
    """Read the pixel size that the Advanced Light Source stores as a string in millimetres."""
    try:
        return micrometres(float(text(frame.parent.attrs.get("pxsize"))), "mm")
    except ValueError:
        return None
