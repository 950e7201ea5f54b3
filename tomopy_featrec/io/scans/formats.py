"""Find the frames that a user names, in whichever format they are."""

import logging
import os
from pathlib import Path

import numpy as np

from . import npy
from .contents import Contents, Location
from .h5 import reader as hdf5
from .images import reader as images
from .stack import Stack

# A format is a module with NAME, recognises(path) and read(location, role) -> Contents,
# where the role is "data", "flats" or "darks".
FORMATS = (hdf5, npy, images)

log = logging.getLogger(__name__)


def locate(given: str | os.PathLike, scan: Path) -> Location:
    """Resolve what the user gave: a path, ``file:/dataset``, or a dataset in the scan's file."""
    text = os.fspath(given)
    path = Path(text).absolute()
    file, separator, inner = text.rpartition(":/")
    if path.exists():
        return Location(path)
    if separator and Path(file).is_file():
        return Location(Path(file).absolute(), f"/{inner}")
    if hdf5.recognises(scan) and not path.suffix and not images.recognises(path):
        return Location(scan, text)
    return Location(path)


def read(location: Location, role: str) -> Contents:
    path = location.path
    for file_format in FORMATS:
        if file_format.recognises(path):
            if location.inner and file_format is not hdf5:
                raise ValueError(f"{path} is not an HDF5 file, so it has no {location.inner}")
            return file_format.read(location, role)
    if not path.exists():
        what = "no image file matches" if "*" in str(path) else "there is no file or folder"
        raise FileNotFoundError(f"{what} {path}")
    if path.is_dir():
        raise ValueError(
            f"the folder {path} holds no image files ({images.NAME}); name the scan's file instead"
        )
    known = ", ".join(file_format.NAME for file_format in FORMATS)
    raise ValueError(f"{path} is not in a format that featrec reads ({known})")


def split_by_key(frames: Stack, location: Location | None) -> dict[str, Stack]:
    """Split the frames into projections, flats and darks by the image key, if there is one."""
    if location is None:
        return {"data": frames}
    key = hdf5.read_image_key(location, len(frames.frames))
    values = {"data": hdf5.PROJECTION, "flats": hdf5.FLAT, "darks": hdf5.DARK}
    return {role: frames.take(key == value) for role, value in values.items()}


def written(stack: Stack, filler: float, role: str) -> np.ndarray:
    """Mark the frames that were written completely, and do not read as the fill value.

    A fill value of zero is not checked here; later steps tell blank frames from measured counts.
    """
    is_written = np.ones(stack.shape[0], bool)
    if filler and is_written.size:
        rows = {0, stack.shape[1] // 2, stack.shape[1] - 1}
        for row in rows:
            is_filled = (stack.read(slice(row, row + 1)) == np.float32(filler)).all(axis=(1, 2))
            # A row that is filled in every frame is a gap in the detector, and not missing data.
            is_written &= ~is_filled | is_filled.all()
    if not is_written.all():
        missing = (~is_written).sum(), is_written.size, role
        log.warning("leaving out %d of %d %s that were never written", *missing)
    return is_written
