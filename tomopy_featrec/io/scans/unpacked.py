"""Cache compressed frames in a scratch file, so that each is decompressed only once.

A frame that was compressed whole would otherwise be decompressed for every block of rows.
"""

import logging
import math
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .scan import Scan
from .stack import Source, reading

_ROOM = 3  # times the frames' size must be free on the disk, to leave space for the result

log = logging.getLogger(__name__)


@contextmanager
def unpacked(scan: Scan, folder: Path) -> Iterator[Scan]:
    """Yield the scan with its compressed frames cached in a scratch file.

    The file lies in ``folder``, or in its nearest parent that exists. It has no name, so it cannot
    be left behind.
    """
    folder = next(place for place in (folder, *folder.absolute().parents) if place.is_dir())
    stacks = {role: getattr(scan, role) for role in ("projections", "flats", "darks")}
    sources: dict[int, Source] = {}
    with ExitStack() as files:
        for role, stack in stacks.items():
            if stack is None or stack.axes[0] != "f" or not stack.source.packed_frames:
                continue
            source = stack.source
            if (
                shutil.disk_usage(folder).free
                < _ROOM * math.prod(source.shape) * source.dtype.itemsize
            ):
                log.info(
                    "%s is unpacked again for each block, as the disk has no room for it",
                    source.name,
                )
                continue
            if id(source) not in sources:
                scratch = files.enter_context(tempfile.TemporaryFile(dir=folder))
                sources[id(source)] = _UnpackedSource(source, scratch)
            stacks[role] = replace(stack, source=sources[id(source)])
        yield replace(scan, **stacks)


@contextmanager
def shared(scan: Scan, folder: Path) -> Iterator[list[Path]]:
    """Unpack a scan's cached frames into a new folder, for other processes. Yield its files."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with ExitStack() as opened:
        opened.callback(shutil.rmtree, folder, ignore_errors=True)
        files: dict[_UnpackedSource, Path] = {}
        for stack in (scan.projections, scan.flats, scan.darks):
            if stack and isinstance(source := stack.source, _UnpackedSource):
                if source not in files:
                    # A worker may still know the file of an earlier run, so each has a new name.
                    files[source] = opened.enter_context(source.moved_to(folder / uuid.uuid4().hex))
                with reading(source.name):
                    source.unpack(stack.frames.tolist())
        for source in files:
            source.flush()
        yield list(files.values())


class _CachedSource:
    """A compressed ``source``, of which a scratch file holds the frames that ``is_there`` marks."""

    packed_frames = 0

    def __init__(self, source: Source, is_there: np.ndarray) -> None:
        self.name, self.shape, self.files = source.name, source.shape, source.files
        self.dtype, self._source, self._is_there = source.dtype, source, is_there

    @contextmanager
    def open(self) -> Iterator[Any]:
        yield self


class _UnpackedSource(_CachedSource):
    """Copies a frame into the scratch file when any of its rows is first asked for."""

    def __init__(self, source: Source, scratch: IO[bytes]) -> None:
        super().__init__(source, np.zeros(source.shape[0], bool))
        self._scratch, self._lock = scratch, threading.Lock()
        self._path: Path | None = None
        self._is_flushed = self._is_there.copy()

    @contextmanager
    def moved_to(self, path: Path) -> Iterator[Path]:
        """Keep the frames in a file that has a name. They are forgotten afterwards."""
        unnamed = self._scratch
        with path.open("w+b") as named:
            unnamed.seek(0)
            shutil.copyfileobj(unnamed, named)
            unnamed.truncate(0)
            self._scratch, self._path = named, path
            try:
                yield path
            finally:
                self._scratch, self._path, self._is_there[:] = unnamed, None, False

    def flush(self) -> None:
        """Let other machines see the frames that are there by now."""
        self._scratch.flush()
        os.fsync(self._scratch.fileno())
        self._is_flushed = self._is_there.copy()

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Another process can use the scratch file only if that has a name."""
        if self._path is None:
            return _itself, (self._source,)
        return _SharedSource, (self._source, self._path, self._is_flushed)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        with self._lock:
            self.unpack(range(self.shape[0])[index[0]])
            return _read(self._scratch, self, index)

    def unpack(self, wanted: Iterable[int]) -> None:
        frames = [frame for frame in wanted if not self._is_there[frame]]
        if not frames:
            return
        count = self._source.packed_frames
        with self._source.open() as array:
            for first in sorted({frame - frame % count for frame in frames}):
                together = slice(first, first + count)
                values = np.ascontiguousarray(array[together, :, :], self.dtype)
                self._scratch.seek(_offset(self, first, 0))
                self._scratch.write(values.tobytes())
                self._is_there[together] = True


class _SharedSource(_CachedSource):
    """Reads from another process's scratch file. What it cannot find there, it unpacks itself."""

    def __init__(self, source: Source, path: Path, is_there: np.ndarray) -> None:
        super().__init__(source, is_there)
        self._path = path

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        if self._is_there[index[0]].all() and os.access(self._path, os.R_OK):
            with self._path.open("rb") as scratch:
                return _read(scratch, self, index)
        with self._source.open() as array:
            return np.asarray(array[index])


def _read(scratch: IO[bytes], source: Source, index: tuple[slice, ...]) -> np.ndarray:
    frames, rows = (range(size)[part] for size, part in zip(source.shape, index[:2], strict=False))
    block = np.empty((len(frames), rows.stop - rows.start, source.shape[2]), source.dtype)
    for frame, part in zip(frames, block, strict=True):
        scratch.seek(_offset(source, frame, rows.start))
        part[:] = np.frombuffer(scratch.read(part.nbytes), source.dtype).reshape(part.shape)
    return block[:, :: rows.step, index[2]]


def _offset(source: Source, frame: int, row: int) -> int:
    return (frame * source.shape[1] + row) * source.shape[2] * source.dtype.itemsize


def _itself(source: Source) -> Source:
    return source
