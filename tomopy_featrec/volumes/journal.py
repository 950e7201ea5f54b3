"""Record which blocks of an unfinished result (a draft) are done, and lock out other runs."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

# Windows keeps other processes from reading a locked byte, so it lies far beyond the text.
_LOCKED_BYTE = 2**30


class Journal:
    """A text file with a line for each finished block: its start and its stop.

    In a time series, the slices of each window are numbered after those of the one before.
    """

    def __init__(self, path: Path):
        self._file = path.open("a+b", buffering=0)
        if not _lock(self._file.fileno()):
            self.close()
            raise BlockingIOError(f"another run is writing {path.parent}; wait for it or stop it")
        self._file.seek(0)
        text = self._file.read()
        whole = text[: text.rfind(b"\n") + 1]  # A crash can leave half a line.
        self._file.truncate(len(whole))
        self._blocks = [tuple(map(int, line.split()[:2])) for line in whole.splitlines()]

    @property
    def empty(self) -> bool:
        return not self._blocks

    @property
    def starts(self) -> list[int]:
        return [start for start, _ in self._blocks]

    def finished(self, slices: int) -> np.ndarray:
        done = np.zeros(slices, bool)
        for start, stop in self._blocks:
            done[start:stop] = True
        return done

    def add(self, block: range) -> None:
        line = f"{block.start} {block.stop}\n".encode()
        while line:
            line = line[self._file.write(line) :]
        os.fsync(self._file.fileno())
        self._blocks.append((block.start, block.stop))

    def clear(self) -> None:
        self._file.truncate(0)
        self._blocks = []

    def close(self) -> None:
        self._file.close()


def _lock(descriptor: int) -> bool:
    """Lock the file, or return False if another process has. A lock ends with its process."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True
    import fcntl

    with suppress(OSError):  # Some cluster file systems have no locks.
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
