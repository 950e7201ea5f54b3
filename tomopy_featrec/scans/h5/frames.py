"""HDF5 files with a dataset for each frame, whose names are those of a folder of images."""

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
from ..limits import MOST_FRAMES, check_shape
from ..series.assembly import Series
from ..series.roles import by_pattern, names_a_reference
from .nodes import child, dataset, node, open_file, text, walk

NAME = "HDF5, a dataset for each frame"
_FEWEST_FRAMES = 4


def read(file: h5py.File, location: Location, role: str) -> Contents | None:
    """Return the frames in a file, in a group, or that match a pattern; None if there are none."""
    inner = "/" + (location.inner or "").strip("/")
    patterns = inner, inner.rstrip("/") + "/*"
    found = {
        name: member
        for name, member in walk(file)
        if _holds_frames(name, member) and any(fnmatch.fnmatchcase(name, one) for one in patterns)
    }
    members = [
        Member(re.sub(r"(?i)\.tiff?$", "", name.lstrip("/")), Location(location.path, name))
        for name in found
    ]
    longest = max(map(len, by_pattern(members).values()), default=0)
    if longest < (_FEWEST_FRAMES if role == "data" or not location.inner else 1):
        return None
    for group in {name.rpartition("/")[0] for name in found}:
        for name in (f"{group}/{one}" for one in file[group or "/"]):
            if child(file, name) is None and re.search(r"\d", name.rpartition("/")[2]):
                node(file, name)  # says which link is broken
    images = {
        name: [
            Image(location.path, (name, *plane), None, one.shape[-2:], one.dtype, dataset=name)
            for plane in np.ndindex(one.shape[:-2])
        ]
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


def _holds_frames(name: str, member: object) -> bool:
    """Beside single views, flats and darks may come as stacks."""
    if not isinstance(member, h5py.Dataset) or member.dtype.kind not in "uif":
        return False
    is_single = member.ndim == 2 or (member.ndim == 3 and len(member) == 1)
    is_stack = member.ndim == 3 and names_a_reference(name.rpartition("/")[2], ["data"])
    return (is_single or is_stack) and member.size > 1 and len(member) <= MOST_FRAMES


def _unpack(path: Path, pages: list[tuple[Any, ...]], rows: slice) -> list[np.ndarray]:
    with open_file(path) as file:
        return [dataset(file, name)[(*plane, rows)] for name, *plane in pages]


def _pixel_size(frame: h5py.Dataset) -> float | None:
    """The Advanced Light Source states it in millimetres, as a text."""
    try:
        return micrometres(float(text(frame.parent.attrs.get("pxsize"))), "mm")
    except ValueError:
        return None
