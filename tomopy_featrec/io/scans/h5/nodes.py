"""Datasets, links and attributes of HDF5 files, with errors that say what is missing."""

import logging
import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401  (importing it registers the compression filters)
import numpy as np

from ..contents import Location
from ..lengths import micrometres
from ..limits import check_shape
from ..sidecars import decoded
from ..stack import reading

# Compressed chunks are worth caching in a scratch file if they have few frames and many rows.
_MOST_CHUNK_FRAMES = 16  # so many whole frames fit into memory with ease
_FEW_CHUNK_ROWS = 16  # up to so many rows cost little to decompress again
_DEEPEST_GROUP = 6  # levels of groups or virtual datasets to follow, as links can form a loop

log = logging.getLogger(__name__)


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    with reading(path):
        file = _opened(path)
    try:
        with file:
            yield file
    except (KeyError, RuntimeError, TypeError):  # h5py raises these for a damaged header
        with reading(path):
            raise


def _opened(path: Path) -> h5py.File:
    """Open a file for reading, even if another program has it open for writing.

    The ordinary way is tried first, so that other readers in this process can share the file.
    """
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not re.search(r"\block|open for write|SWMR", str(error)):
            raise
    for swmr in (False, True):
        with suppress(OSError):
            file = h5py.File(path, "r", locking=False, swmr=swmr)
            log.warning("another program has %s open, so it may not be complete yet", path)
            return file
    raise BlockingIOError(
        f"another program is writing {path}; wait for it, or if it has crashed, run "
        "`h5clear -s` on a copy"
    )


def number_at(file: h5py.File, *paths: str) -> float | None:
    """Return the first number found at these paths. Strings such as "10x" or "True" count."""
    for path in paths:
        found = child(file, path)
        if isinstance(found, h5py.Dataset) and found.size == 1:
            value = np.ravel(found[()])[0]
            with suppress(ValueError):
                return float(value if found.dtype.kind in "buif" else _as_number(text(value)))
    return None


def _as_number(words: str) -> str:
    return {"true": "1", "false": "0"}.get(words.lower(), words.rstrip("xX"))


def length_at(file: h5py.File, *paths: str, unit: str = "m") -> float | None:
    """Return the first length at these paths in micrometres. ``unit`` is the default unit."""
    for path in paths:
        value = number_at(file, path)
        if value and (size := micrometres(value, unit_of(file[path]) or unit)):
            return size
    return None


def unit_of(member: h5py.Dataset) -> str:
    """Return the stated unit. NeXus calls the attribute ``units``, but many writers ``unit``."""
    names = sorted((key for key in member.attrs if key.lower() in ("units", "unit")), key=len)
    return next(filter(None, (text(member.attrs[key]) for key in reversed(names))), "")


def text(value: object) -> str:
    """Return an attribute or string dataset as text, be it str, bytes or an array of either."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else None
    if value is None or isinstance(value, h5py.Empty):
        return ""
    if isinstance(value, np.ndarray):
        return ":".join(text(item) for item in value.ravel())
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    return decoded(raw.strip(b"\0 "))


def child(group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset | None:
    """Return a member, or None if it is absent or its link leads nowhere."""
    try:
        return group.get(name)
    except (OSError, RuntimeError):
        return None


def walk(group: h5py.Group, prefix: str = "") -> Iterator[tuple[str, h5py.Group | h5py.Dataset]]:
    """Yield every path and member below a group. Unlike ``visititems`` this follows links."""
    for name in group:
        member = child(group, name)
        if member is not None:
            yield f"{prefix}/{name}", member
        if isinstance(member, h5py.Group) and prefix.count("/") < _DEEPEST_GROUP:
            yield from walk(member, f"{prefix}/{name}")


def node(file: h5py.File, inner: str) -> h5py.Group | h5py.Dataset:
    """Return the member at a path, or say which link on the way is broken."""
    member = file
    for name in filter(None, inner.split("/")):
        link = member.get(name, getlink=True) if isinstance(member, h5py.Group) else None
        if link is None:
            raise ValueError(f"{file.filename} has no {inner}; {list_datasets(file)}")
        found = child(member, name)
        if found is None and isinstance(link, h5py.SoftLink):
            target = link.path if link.path.startswith("/") else f"{member.name}/{link.path}"
            link = member.file.get(target, getlink=True) or link
        if found is None:
            target = f"{getattr(link, 'filename', '')} {getattr(link, 'path', 'an object')}"
            raise OSError(
                f"{inner} in {file.filename} links to {target.strip()}, which is missing or "
                "damaged; copy the scan together with the files that it links to"
            )
        member = found
    return member


def dataset(file: h5py.File, inner: str) -> h5py.Dataset:
    found = node(file, inner)
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise ValueError(f"{inner} in {file.filename} is not an array; {list_datasets(file)}")
    return found


def list_datasets(file: h5py.File) -> str:
    arrays = [(path, item) for path, item in walk(file) if getattr(item, "ndim", 0) > 0]
    arrays.sort(key=lambda entry: -entry[1].size)
    listed = ", ".join(f"{path} {item.shape}" for path, item in arrays[:6])
    return f"its largest arrays are {listed}" if arrays else "it holds no array"


def read_list(location: Location) -> tuple[np.ndarray, str]:
    """Return a dataset of one number for each frame, and its unit."""
    name = f"{location.path}:{location.inner}"
    with open_file(location.path) as file:
        values = dataset(file, str(location.inner))
        check_shape(name, values.size)
        if values.dtype.kind not in "uif" or values.size != max(values.shape, default=1):
            raise ValueError(f"{name} is not a list of numbers: {values.dtype} {values.shape}")
        _files_behind(values)
        with reading(name):
            return np.ravel(values[()]), unit_of(values)


class Hdf5Source:
    """A dataset, which may lie behind links or be stitched together from other files."""

    def __init__(self, path: Path, inner: str, array: h5py.Dataset):
        self.name = f"{path}:{inner}"
        self.shape, self.dtype = array.shape, array.dtype
        self.files: tuple[Path, ...] = (path, *_files_behind(array))
        self._inner = inner
        self._raw_folder = _raw_folder(array) if array.external else None
        self.packed_frames = _packed_frames(array) if array.ndim == 3 else 0

    @contextmanager
    def open(self) -> Iterator[h5py.Dataset]:
        with _opened(self.files[0]) as file:
            if self._raw_folder is None:
                yield file[self._inner]
                return
            access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
            access.set_efile_prefix(os.fsencode(self._raw_folder))
            yield h5py.Dataset(h5py.h5d.open(file.id, self._inner.encode(), access))


def _packed_frames(array: h5py.Dataset) -> int:
    """Return how many whole frames must be decompressed together, or 0 if rows read cheaply."""
    if array.is_virtual:  # Detectors write the source files frame by frame, usually compressed.
        return 1
    is_packed = array.chunks and array.id.get_create_plist().get_nfilters()
    is_worth_caching = (
        is_packed and array.chunks[0] <= _MOST_CHUNK_FRAMES and array.chunks[1] > _FEW_CHUNK_ROWS
    )
    return array.chunks[0] if is_worth_caching else 0


def _files_behind(array: h5py.Dataset, depth: int = 0) -> list[Path]:
    """List the files that hold a dataset, and raise if any is missing.

    HDF5 itself would silently read zeros for a missing source of a virtual dataset.
    """
    home = Path(array.file.filename).absolute()
    files = [home]
    if array.external:
        files += [_raw_folder(array) / name for name, *_ in array.external]
    for part in _parts_of(array) if depth < _DEEPEST_GROUP else ():
        files += _files_behind(part, depth + 1)
    return files


def filler_of(array: h5py.Dataset) -> float:
    """Return what a frame that was never written reads as, also through a virtual dataset."""
    with closing(_parts_of(array)) as parts:
        values = [array.fillvalue, *(part.fillvalue for part in islice(parts, 1))]
    return float(np.nan_to_num(next(filter(None, values), 0))) if array.dtype.kind in "uif" else 0


def _parts_of(array: h5py.Dataset) -> Generator[h5py.Dataset, None, None]:
    """Yield the sources of a virtual dataset, each of which is open until the next is asked for."""
    if not array.is_virtual:
        return
    home, stored = Path(array.file.filename).absolute(), array.id.get_create_plist()
    parts = {
        (stored.get_virtual_filename(k), stored.get_virtual_dsetname(k))
        for k in range(stored.get_virtual_count())
    }
    for name, inner in sorted(parts):
        for number, path in enumerate([home] if name == "." else _sources(array, name, home)):
            with open_file(path) as file:
                yield dataset(file, _filled_in(inner, number))


def _sources(array: h5py.Dataset, name: str, home: Path) -> list[Path]:
    """Return the source files of a virtual dataset that ``name`` stands for.

    A name with ``%b`` stands for numbered files, from 0 up to the first number that is missing.
    """
    found: list[Path] = []
    while not found or "%b" in name:
        stated = Path(_filled_in(name, len(found)))
        places = (
            folder / relative
            for folder in (home.parent, home.resolve().parent)
            for relative in (stated, stated.name)
        )
        if (path := next(filter(Path.is_file, places), None)) is None:
            break
        found.append(path)
    later = (
        found and "%b" in name and found[0].with_name(Path(_filled_in(name, len(found) + 1)).name)
    )
    if not found or (later and later.exists()):
        raise _missing(array, _filled_in(name, len(found)))
    return found


def _filled_in(name: str, number: int) -> str:
    return re.sub("%[b%]", lambda mark: "%" if mark[0] == "%%" else str(number), name)


def _raw_folder(array: h5py.Dataset) -> Path:
    """Return the folder of a dataset's external raw files: the scan's, or the current one.

    HDF5 itself would look only in the current folder.
    """
    home, names = Path(array.file.filename).resolve().parent, [name for name, *_ in array.external]
    for folder in (home, Path.cwd()):
        if all((folder / name).is_file() for name in names):
            return folder
    raise _missing(array, next(name for name in names if not (home / name).is_file()))


def _missing(array: h5py.Dataset, name: str) -> OSError:
    return FileNotFoundError(
        f"{array.name} in {array.file.filename} takes frames from {name}, which is missing; "
        "copy the scan together with the files that it links to"
    )
