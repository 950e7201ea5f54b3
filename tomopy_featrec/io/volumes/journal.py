"""Record which blocks of an unfinished result (a draft) are done, and lock out other runs."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout


class Journal:
    """A text file with a line for each finished block: its start and its stop.

    In a time series, the slices of each window are numbered after those of the one before.
    """

    def __init__(self, path: Path):
        self._file = path.open("a+b", buffering=0)
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0, thread_local=False)
        try:
            with suppress(NotImplementedError):  # Some cluster file systems have no locks.
                self._lock.acquire()
        except Timeout:
            self.close()
            raise BlockingIOError(
                f"another run is writing {path.parent}; wait for it or stop it"
            ) from None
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
        self._lock.release()
