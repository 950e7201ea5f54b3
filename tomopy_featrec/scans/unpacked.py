"""Cache compressed frames in a scratch file, so that each is decompressed only once.

A frame that was compressed whole would otherwise be decompressed for every block of rows.
"""

import logging
import math
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from .scan import Scan
from .stack import Source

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


class _UnpackedSource:
    """Copies a frame into the scratch file when any of its rows is first asked for."""

    packed_frames = 0

    def __init__(self, source: Source, scratch: IO[bytes]) -> None:
        self.name, self.shape, self.files = source.name, source.shape, source.files
        self.dtype, self._source, self._scratch = source.dtype, source, scratch
        self._lock, self._is_there = threading.Lock(), np.zeros(source.shape[0], bool)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as the original source, as another process cannot use the scratch file."""
        return _itself, (self._source,)

    @contextmanager
    def open(self) -> Iterator["_UnpackedSource"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        frames, rows = (
            range(size)[part] for size, part in zip(self.shape, index[:2], strict=False)
        )
        block = np.empty((len(frames), rows.stop - rows.start, self.shape[2]), self.dtype)
        with self._lock:
            self._unpack([frame for frame in frames if not self._is_there[frame]])
            for frame, part in zip(frames, block, strict=True):
                self._seek(frame, rows.start)
                part[:] = np.frombuffer(self._scratch.read(part.nbytes), self.dtype).reshape(
                    part.shape
                )
        return block[:, :: rows.step, index[2]]

    def _unpack(self, frames: list[int]) -> None:
        if not frames:
            return
        count = self._source.packed_frames
        with self._source.open() as array:
            for first in sorted({frame - frame % count for frame in frames}):
                together = slice(first, first + count)
                values = np.ascontiguousarray(array[together, :, :], self.dtype)
                self._seek(first, 0)
                self._scratch.write(values.tobytes())
                self._is_there[together] = True

    def _seek(self, frame: int, row: int) -> None:
        self._scratch.seek((frame * self.shape[1] + row) * self.shape[2] * self.dtype.itemsize)


def _itself(source: Source) -> Source:
    return source
