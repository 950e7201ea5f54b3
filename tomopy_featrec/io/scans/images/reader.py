"""An image file, a folder of them, or a pattern."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from ..contents import Contents, Location, Member
from ..series.assembly import Series
from ..series.folders import earlier_part, files_at, later_parts, with_neighbours
from ..series.roles import first_few
from . import edf, fits, mrc, tiff
from .source import Image, ImageSource, angles_of

# Each kind of image file is a module with NAME, SUFFIX, recognises(path, head) and index(path). It
# also has unpack(path, pages, rows), unless its images are always stored uncompressed.
KINDS = tiff, fits, edf, mrc
NAME = ", ".join(kind.NAME for kind in KINDS)
_HEAD = 2048  # bytes that are read from the start of a file to recognise its kind

log = logging.getLogger(__name__)


def recognises(path: Path) -> bool:
    return bool(_kind_of(path)) if path.is_file() else any(map(_kind_by_name, files_at(path)))


def read(location: Location, role: str) -> Contents:
    path = location.path
    if path.is_file() and (kind := _kind_of(path)):
        for first in earlier_part(path) if role == "data" else ():
            raise ValueError(
                f"{path.name} is a later part of the recording {first.name}; name that file, and "
                "all parts are read"
            )
        later, is_certain = later_parts(path)
        if not (is_certain and _kind_by_name(path)):
            return _stack(path, kind, role, later)
        log.info("%s goes on in %s", path.name, first_few([part.name for part in later]))
    files = [path, *later] if path.is_file() else files_at(path)
    counts = {kind: sum(_kind_by_name(file) is kind for file in files) for kind in KINDS}
    kind = max(counts, key=counts.__getitem__)
    if role == "data" and (
        others := [other.NAME for other in KINDS if other is not kind and counts[other]]
    ):
        log.warning(
            "reading the %s files of %s, and no %s file", kind.NAME, path, " or ".join(others)
        )
    named = with_neighbours(
        path, [file for file in files if _kind_by_name(file) is kind], kind.SUFFIX, role
    )
    if kind is mrc and role == "data" and len(named) == 1:
        return _stack(next(iter(named.values())), kind, role, [])
    members = [
        Member(re.sub(rf"(?i){kind.SUFFIX}$", "", name), Location(file))
        for name, file in named.items()
    ]
    unpack = getattr(kind, "unpack", None)
    series = Series(location, f"{kind.NAME} folder", lambda member: kind.index(member.path), unpack)
    contents = series.contents(members, role)
    return edf.with_info(contents) if kind is edf and role == "data" else contents


def _stack(path: Path, kind: ModuleType, role: str, later: list[Path]) -> Contents:
    """Read one file. The ``later`` ones are named as if they continued it."""
    images = kind.index(path)
    first = images[0]
    contents = Contents(
        f"{kind.NAME} stack",
        ImageSource(path, images, getattr(kind, "unpack", None)),
        degrees=angles_of(images),
        pixel_size=first.pixel_size,
        is_colour=first.is_colour,
    )
    if role != "data" or len(images) == 1:
        return contents
    if kind is mrc and (angles := mrc.angle_file(path, contents.degrees is not None)):
        contents = replace(contents, parts={"angles": Location(angles)})
    if later and (last := _frames_like(first, later[-1], kind)):
        names = first_few([part.name for part in later])
        log.warning("reading only %s, though its recording may go on in %s", path.name, names)
        # A camera fills each file before it begins the next. A repeated scan is equally long.
        contents = replace(contents, sequel=later[0] if last < len(images) else None)
    return edf.with_info(contents) if kind is edf else contents


def _frames_like(first: Image, path: Path, kind: ModuleType) -> int:
    """Count a file's frames of the same size and type. A stray file may be unreadable."""
    try:
        return sum((own.shape, own.dtype) == (first.shape, first.dtype) for own in kind.index(path))
    except (OSError, ValueError):
        return 0


def _kind_of(path: Path) -> ModuleType | None:
    with path.open("rb") as file:
        head = file.read(_HEAD)
    return next((kind for kind in KINDS if kind.recognises(path, head)), None)


def _kind_by_name(path: Path) -> ModuleType | None:
    return next((kind for kind in KINDS if re.search(rf"(?i){kind.SUFFIX}$", path.name)), None)
