"""TIFF stacks and folders of TIFF files."""

import json
import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from .contents import Contents, Location
from .limits import check_memory, check_shape
from .stack import reading
from .tiff_names import list_tiffs, numbered_series, reference_files, sort_by_role

NAME = "TIFF"
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def recognises(path: Path) -> bool:
    if not path.is_file():
        return bool(list_tiffs(path))
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def read(location: Location, role: str) -> Contents:
    path = location.path
    if path.is_file():
        return Contents("TIFF stack", TiffSource(path, [path]))
    files = list_tiffs(path)
    if role != "data":
        return Contents("TIFF folder", TiffSource(path, reference_files(files, role)))
    roles = sort_by_role(files)
    if "data" not in roles:
        raise ValueError(
            f"{path} holds only flats and darks, by their names; name the projections with a "
            "quoted pattern such as 'folder/proj_*.tif'"
        )
    series, numbers = numbered_series(roles["data"])
    source = TiffSource(path, series)
    return Contents(
        "TIFF folder",
        source,
        parts={role: location for role in roles if role != "data"},
        numbers=numbers if source.shape[0] == len(series) else None,
    )


class _Image(NamedTuple):
    """One image of a file. Where it is stored raw, ``offset`` is where its first row begins."""

    path: Path
    page: int
    offset: int | None
    shape: tuple[int, ...]
    dtype: np.dtype


class TiffSource:
    """All the images of some files. A lone image is two-dimensional."""

    def __init__(self, path: Path, files: list[Path]):
        self.name, self.files = str(path), tuple(files)
        self._images = [image for file in files for image in _index(file)]
        first = self._images[0]
        for image in self._images:
            if image.shape != first.shape:
                raise ValueError(
                    f"{image.path} holds an image of {image.shape}, but {first.path.name} one of "
                    f"{first.shape}; all frames must have the same size"
                )
        self.shape = (len(self._images), *first.shape) if self._images[1:] else first.shape
        self.dtype = first.dtype
        self.packed_frames = int(len(self.shape) == 3 and first.offset is None)

    @contextmanager
    def open(self) -> Iterator["TiffSource"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        *frames, rows, columns = index
        chosen = self._images[frames[0]] if frames else self._images
        parts = []
        for path, images in groupby(chosen, lambda image: image.path):
            with ExitStack() as opened:
                tiff = None
                for image in images:
                    if image.offset is None:
                        tiff = tiff or opened.enter_context(tifffile.TiffFile(path))
                        part = _unpacked_rows(tiff.pages[image.page], rows)
                    else:
                        part = _raw_rows(image, image.offset, rows)
                    parts.append(part[:, columns])
        return np.stack(parts) if frames else parts[0]


def _index(path: Path) -> list[_Image]:
    """List a file's images from its headers, and check that the file holds them all."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        pages: list[Any] = list(tiff.pages)
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        [more] = struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))
        end = max(_end_of(page) for page in pages)
        count = _images_in_one_page(tiff) if len(pages) == 1 else 1
        if count > 1:
            end = pages[0].dataoffsets[0] + count * _plane_bytes(pages[0])
        if more or end > tiff.filehandle.size:
            raise EOFError("it ends before its last image")
    check_shape(str(path), len(pages) * count, pages[0].imagelength, pages[0].imagewidth)
    images = []
    for number, page in enumerate(pages):
        shape = page.imagelength, page.imagewidth
        if page.dtype is None or page.size > count * math.prod(shape):
            raise ValueError(f"{path} holds images of {page.shape}; save them as greyscale")
        dtype = page.dtype.newbyteorder(tiff.byteorder)
        for plane in range(count):
            offset = page.dataoffsets[0] + plane * _plane_bytes(page) if page.is_final else None
            images.append(_Image(path, number, offset, shape, dtype))
    return images


def _images_in_one_page(tiff: Any) -> int:
    """ImageJ saves a stack beyond 4 GB as one page; tifffile may save three images as colours."""
    page = tiff.pages[0]
    if not page.is_final or page.shaped[-1] > 1:
        return 1
    shape = page.shape
    if (page.shaped_description or "").startswith("{"):
        shape = json.loads(page.shaped_description)["shape"]
    declared = math.prod(shape) // (page.imagelength * page.imagewidth)
    return max(declared, (tiff.imagej_metadata or {}).get("images", 1))


def _end_of(page: Any) -> float:
    parts = zip(page.dataoffsets, page.databytecounts, strict=True)
    return max(map(sum, parts), default=math.inf)


def _plane_bytes(page: Any) -> int:
    return page.imagelength * page.imagewidth * page.dtype.itemsize


def _raw_rows(image: _Image, offset: int, rows: slice) -> np.ndarray:
    start, stop, step = rows.indices(image.shape[0])
    width = image.shape[1]
    offset += start * width * image.dtype.itemsize
    values = np.fromfile(image.path, image.dtype, (stop - start) * width, offset=offset)
    return values.reshape(stop - start, width)[::step]


def _unpacked_rows(page: Any, rows: slice) -> np.ndarray:
    """Unpack only the strips that hold these rows, or the whole image if it is tiled."""
    check_memory(page.parent.filename, math.prod(page.chunks) * page.dtype.itemsize)
    if page.is_tiled:
        return page.asarray(maxworkers=1)[rows].copy()
    start, stop, step = rows.indices(page.shape[0])
    strips = range(start // page.rowsperstrip, -(-stop // page.rowsperstrip))
    unpacked = []
    for strip in strips:
        page.parent.filehandle.seek(page.dataoffsets[strip])
        packed = page.parent.filehandle.read(page.databytecounts[strip])
        unpacked.append(page.decode(packed, strip)[0].reshape(-1, page.shape[1]))
    top = strips[0] * page.rowsperstrip
    return np.concatenate(unpacked)[start - top : stop - top : step].copy()
