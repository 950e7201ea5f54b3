"""Detector frames that stay on disk until rows of them are asked for."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .limits import check_memory, check_shape

_silencing = threading.RLock()


class Source(Protocol):
    """An array in one or more files. It holds no open file, so it can be sent to a worker."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    files: tuple[Path, ...]
    packed_frames: int  # whole frames that must be decompressed to read one row; 0 if none

    def open(self) -> AbstractContextManager[Any]:
        """Give an object that can be indexed with one slice for each axis."""


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Report whatever a file library raises on a damaged file as one error that names the file."""
    try:
        yield
    except (MemoryError, FileNotFoundError, PermissionError, BlockingIOError):
        raise
    except Exception as error:
        if "imagecodecs" in str(error):
            raise ImportError(f"{name}: {error}; run `pip install imagecodecs`") from error
        raise OSError(f"cannot read {name}: {error}. Is it cut off or damaged?") from error


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence a file library. Two threads that did so at once would leave all warnings silenced."""
    with _silencing, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True, eq=False)
class Stack:
    """Some frames of a source, whose ``axes`` are named by f (frame), y (row) and x (column).

    They are mirrored along the axes in ``flips`` as they are read.
    """

    source: Source
    axes: str
    frames: np.ndarray
    flips: str = ""

    @classmethod
    def whole(cls, source: Source, axes: str) -> "Stack":
        """Return a stack of all the source's frames, after checking its type and shape."""
        if source.dtype.kind not in "uif":
            raise ValueError(f"{source.name} holds {source.dtype} values, not real numbers")
        if len(axes) != len(source.shape):
            raise ValueError(
                f"{source.name} has the shape {source.shape}, but detector frames are "
                "(frames, rows, columns) and a sinogram is (views, columns)"
            )
        frames, rows, columns = _sizes(source, axes)
        check_shape(source.name, frames, rows, columns)
        return cls(source, axes, np.arange(frames))

    @property
    def shape(self) -> tuple[int, int, int]:
        return (len(self.frames), *_sizes(self.source, self.axes)[1:])

    def take(self, which: np.ndarray | slice) -> "Stack":
        return replace(self, frames=self.frames[which])

    def transposed(self) -> "Stack":
        swap = str.maketrans("xy", "yx")
        return replace(self, axes=self.axes.translate(swap), flips=self.flips.translate(swap))

    def read(self, rows: slice) -> np.ndarray:
        """Return these rows of every frame as float32 ``(frames, rows, columns)``."""
        shape = len(self.frames), len(range(self.shape[1])[rows]), self.shape[2]
        check_memory(self.source.name, (4 + self.source.dtype.itemsize) * math.prod(shape))
        block = np.empty(shape, np.float32)
        order = np.argsort(["fyx".index(axis) for axis in self.axes])
        if not block.size:
            return block
        if "y" in self.flips:
            stored = range(self.shape[1])[::-1][rows][::-1]
            rows = slice(stored[0], stored[-1] + 1, stored.step)
        with reading(self.source.name), self.source.open() as array:
            for target, frames in _even_runs(self.frames):
                index = {"f": frames, "y": rows, "x": slice(None)}
                part = array[tuple(index[axis] for axis in self.axes)]
                block[target] = part.transpose(order).reshape(-1, *shape[1:])
        return np.flip(block, tuple(map("fyx".index, self.flips)))


def _sizes(source: Source, axes: str) -> tuple[int, int, int]:
    size = dict(zip(axes, source.shape, strict=True))
    return size.get("f", 1), size.get("y", 1), size.get("x", 1)


def _even_runs(frames: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Split rising frame indices into evenly spaced runs, as ``(target, source)`` slices.

    Reading a run at once decompresses a chunk that holds many frames only once.
    """
    steps = np.diff(frames)
    step = int(steps.min()) if steps.size else 1
    starts = [0, *(np.flatnonzero(steps != step) + 1)]
    for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
        yield slice(start, stop), slice(int(frames[start]), int(frames[stop - 1]) + 1, step)
