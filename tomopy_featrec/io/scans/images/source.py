"""A source whose frames are separate images, in one file or in many."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..holes import runs_from_ends

# Returns these rows of these pages of a file.
Unpack = Callable[[Path, list[Any], slice], list[np.ndarray]]


class Image(NamedTuple):
    """One image of a file. Where it is stored raw, ``offset`` is where its first row begins."""

    path: Path
    page: Any  # the key by which its format's `unpack` finds it in the file
    offset: int | None
    shape: tuple[int, ...]
    dtype: np.dtype
    scaling: tuple[float, float] = (1, 0)  # the factor and the offset that give the true values
    pixel_size: float | None = None
    is_colour: bool = False
    dataset: str | None = None  # in an HDF5 file
    degrees: float | None = None  # the angle in its header
    blank: float | None = None  # the stored value of pixels that have none
    fill: float | None = None  # the stored value of the border that an alignment left

    @property
    def is_read_as_stored(self) -> bool:
        return self.scaling == (1, 0) and self.blank is None and self.fill is None


class ImageSource:
    """A sequence of images as one array. A single image gives a two-dimensional array."""

    def __init__(self, name: object, images: Sequence[Image], unpack: Unpack | None) -> None:
        self.name, self.images, self._unpack = str(name), images, unpack
        self.files, first = tuple(dict.fromkeys(image.path for image in images)), images[0]
        for image in images:
            if image.shape != first.shape:
                raise ValueError(
                    f"{image.path} holds an image of {image.shape}, but {first.path.name} one of "
                    f"{first.shape}; all frames must have the same size"
                )
        self.shape = (len(images), *first.shape) if images[1:] else first.shape
        kinds = {image.dtype if image.is_read_as_stored else np.dtype("f4") for image in images}
        self.dtype: np.dtype = np.result_type(*kinds)
        self.packed_frames = int(len(self.shape) == 3 and first.offset is None)

    @contextmanager
    def open(self) -> Iterator["ImageSource"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        *frames, rows, columns = index
        chosen, parts = self.images[frames[0]] if frames else self.images, []
        for (path, is_raw), group in groupby(
            chosen, lambda image: (image.path, image.offset is not None)
        ):
            images = list(group)
            if is_raw or self._unpack is None:
                stored = [raw_rows(image, rows) for image in images]
            else:
                stored = self._unpack(path, [image.page for image in images], rows)
            pairs = zip(images, stored, strict=True)
            parts += [_true_values(image, part)[:, columns] for image, part in pairs]
        return np.stack(parts) if frames else parts[0]


def angles_of(images: Sequence[Image]) -> np.ndarray | None:
    """Return the angles in the images' headers, if all have one and those are not all the same."""
    degrees = np.array([image.degrees for image in images], float)
    return degrees if np.isfinite(degrees).all() and np.ptp(degrees) > 0 else None


def raw_images(first: Image, count: int) -> list[Image]:
    """Return ``count`` images stored back to back from ``first``; raise if the file is short."""
    assert first.offset is not None
    size = first.shape[0] * first.shape[1] * first.dtype.itemsize
    if first.offset + count * size > first.path.stat().st_size:
        raise EOFError("it ends before its last image")
    return [first._replace(offset=first.offset + plane * size) for plane in range(count)]


def _true_values(image: Image, stored: np.ndarray) -> np.ndarray:
    """Scale whole rows, and put NaN where nothing was measured."""
    if image.is_read_as_stored:
        return stored
    values = stored * float(image.scaling[0]) + float(image.scaling[1])
    if image.blank is not None:
        values[stored == image.blank] = np.nan
    if image.fill is not None:
        values[runs_from_ends(stored == image.fill)] = np.nan
    return values


def raw_rows(image: Image, rows: slice) -> np.ndarray:
    (start, stop, step), width = rows.indices(image.shape[0]), image.shape[1]
    offset = (image.offset or 0) + start * width * image.dtype.itemsize
    values = np.fromfile(image.path, image.dtype, (stop - start) * width, offset=offset)
    return values.reshape(stop - start, width)[::step]
