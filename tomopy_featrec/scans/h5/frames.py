"""HDF5 files with a dataset for each frame, whose names are those of a folder of images."""

import fnmatch
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ..contents import Contents, Location, Member
from ..images.source import Image
from ..lengths import micrometres
from ..limits import check_shape
from ..series.assembly import Series
from ..series.roles import by_pattern
from .nodes import dataset, open_file, text, walk

NAME = "HDF5, a dataset for each frame"
_FEWEST_FRAMES = 4


def read(file: h5py.File, location: Location, role: str) -> Contents | None:
    """Return the frames in a file, in a group, or that match a pattern; None if there are none."""
    inner = "/" + (location.inner or "").strip("/")
    patterns = inner, inner.rstrip("/") + "/*"
    found = {
        name: member
        for name, member in walk(file)
        if _is_frame(member) and any(fnmatch.fnmatchcase(name, one) for one in patterns)
    }
    members = [
        Member(re.sub(r"(?i)\.tiff?$", "", name.lstrip("/")), Location(location.path, name))
        for name in found
    ]
    longest = max(map(len, by_pattern(members).values()), default=0)
    if longest < (_FEWEST_FRAMES if role == "data" or not location.inner else 1):
        return None
    images = {
        name: [Image(location.path, name, None, one.shape[-2:], one.dtype)]
        for name, one in found.items()
    }
    check_shape(
        str(location.path), len(found), *np.max([one.shape[-2:] for one in found.values()], 0)
    )
    series = Series(
        Location(location.path, inner), NAME, lambda one: images[str(one.inner)], _unpack
    )
    return replace(
        series.contents(members, role), pixel_size=_pixel_size(next(iter(found.values())))
    )


def _is_frame(member: object) -> bool:
    if not isinstance(member, h5py.Dataset) or member.dtype.kind not in "uif":
        return False
    return member.ndim in (2, 3) and member.shape[:-2] in ((), (1,)) and member.size > 1


def _unpack(path: Path, pages: list[str], rows: slice) -> list[np.ndarray]:
    with open_file(path) as file:
        arrays = (dataset(file, page) for page in pages)
        return [array[rows] if array.ndim == 2 else array[0, rows] for array in arrays]


def _pixel_size(frame: h5py.Dataset) -> float | None:
    """The Advanced Light Source states it in millimetres, as a text."""
    try:
        return micrometres(float(text(frame.parent.attrs.get("pxsize"))), "mm")
    except ValueError:
        return None
