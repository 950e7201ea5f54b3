"""NumPy's .npy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .contents import Contents, Location
from .stack import reading

NAME = ".npy"
_PLANES_AT_ONCE = 8  # copied from one memory map, which limits how much of the file is resident


def recognises(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX


def read(location: Location, role: str) -> Contents:
    return Contents(NAME, NpySource(location.path))


class NpySource:
    """An array that is mapped into memory only while it is read."""

    packed_frames = 0

    def __init__(self, path: Path):
        self.name = str(path)
        self.files: tuple[Path, ...] = (path,)
        with reading(path):
            array = self.mapped()
        self.shape, self.dtype = array.shape, array.dtype
        self._slowest = 0 if array.flags.c_contiguous else array.ndim - 1

    def mapped(self) -> np.ndarray:
        return np.load(self.name, mmap_mode="r")

    @contextmanager
    def open(self) -> Iterator["NpySource"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        """Copy the selection a few planes at a time, each time from a new memory map.

        A map keeps all pages near those that were read in memory until it is closed.
        """
        wanted = self.mapped()[index]
        values = np.empty_like(wanted, subok=False)
        for start in range(0, wanted.shape[self._slowest], _PLANES_AT_ONCE):
            planes = (*[slice(None)] * self._slowest, slice(start, start + _PLANES_AT_ONCE))
            values[planes] = self.mapped()[index][planes]
        return values
