"""NumPy's .npy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .contents import Contents, Location
from .stack import reading

NAME = ".npy"


def recognises(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == np.lib.format.MAGIC_PREFIX


def read(location: Location, role: str) -> Contents:
    return Contents(NAME, NpySource(location.path))


class NpySource:
    """An array that is mapped into memory only while it is read."""

    def __init__(self, path: Path):
        self.name = str(path)
        self.files: tuple[Path, ...] = (path,)
        with reading(path), self.open() as array:
            self.shape, self.dtype = array.shape, array.dtype

    @contextmanager
    def open(self) -> Iterator[np.ndarray]:
        yield np.load(self.name, mmap_mode="r")
