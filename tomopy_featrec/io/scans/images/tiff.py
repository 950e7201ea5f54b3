"""TIFF files, through tifffile."""

import json
import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..lengths import micrometres, square_pixel
from ..limits import check_memory, check_shape
from ..stack import reading
from .source import Image, raw_images

NAME, SUFFIX = "TIFF", r"\.tiff?"
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_STRAIGHT_LINE = 0  # ImageJ's code for a linear calibration function


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(_SIGNATURES)


def index(path: Path) -> list[Image]:
    """List a file's images from its headers, and check that the file holds them all."""
    with reading(path), tifffile.TiffFile(path) as tiff:
        every: list[Any] = list(tiff.pages)
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        [next_page] = struct.unpack(
            tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize)
        )
        if next_page or max(map(_end_of, every)) > tiff.filehandle.size:
            raise EOFError("it ends before its last image")
        pages = _without_thumbnails(every)
        first = next(iter(pages.values()))
        count = _images_in_one_page(tiff, first) if len(pages) == 1 else 1
        channels = _channels(tiff)
        scaling, pixel_size = _scaling(tiff), _pixel_size(tiff, first, path)
    if channels > 1:
        raise ValueError(f"{path} holds {channels} channels of each frame; save one of them")
    check_shape(str(path), len(pages) * count, first.imagelength, first.imagewidth)
    images = []
    for number, page in pages.items():
        shape, is_colour = (page.imagelength, page.imagewidth), page.photometric.name == "RGB"
        is_true_colour = is_colour and not page.shaped_description
        if page.dtype is None or page.size > count * math.prod(shape) or is_true_colour:
            raise ValueError(f"{path} holds colour images of {page.shape}; save them as greyscale")
        dtype = page.dtype.newbyteorder(tiff.byteorder)
        offset = page.dataoffsets[0] if page.is_final else None
        image = Image(path, number, offset, shape, dtype, scaling, pixel_size, is_colour)
        with reading(path):
            images += raw_images(image, count) if count > 1 else [image]
    return images


def unpack(path: Path, pages: list[int], rows: slice) -> list[np.ndarray]:
    with tifffile.TiffFile(path) as tiff:
        return [_unpacked_rows(tiff.pages[page], rows) for page in pages]


def _without_thumbnails(pages: list[Any]) -> dict[int, Any]:
    largest = max(page.size for page in pages)
    return {
        number: page
        for number, page in enumerate(pages)
        if page.size == largest or not (page.is_reduced or page.is_mask)
    }


def _channels(tiff: Any) -> int:
    """Return the number of channels of each frame.

    A plain stack is often saved with its frames labelled as channels, so channels count only if the
    file also has several slices or time points.
    """
    stated = tiff.imagej_metadata or {}
    sizes = [stated.get(name, 1) for name in ("channels", "slices", "frames")]
    if tiff.is_ome:
        found = (re.search(rf' Size{axis}="(\d+)"', tiff.pages[0].description) for axis in "CZT")
        sizes = [int(match[1]) if match else 1 for match in found]
    return sizes[0] if max(sizes[1:]) > 1 else 1


def _scaling(tiff: Any) -> tuple[float, float]:
    """Return the factor and the offset of ImageJ's linear calibration, if there is one.

    ImageJ stores signed counts as unsigned ones, with a calibration that shifts them back.
    """
    stated = tiff.imagej_metadata or {}
    is_linear = stated.get("cf") == _STRAIGHT_LINE
    return (float(stated.get("c1", 1)), float(stated.get("c0", 0))) if is_linear else (1, 0)


def _pixel_size(tiff: Any, page: Any, path: Path) -> float | None:
    """Return the pixel size from OME or ImageJ metadata.

    Other programs fill the resolution tags with a screen's dots per inch, so theirs are ignored.
    """
    sizes: list[float | None] = [None, None]
    for index, axis in enumerate("XY"):
        if tiff.is_ome:
            value, unit = (
                re.search(rf'PhysicalSize{axis}{what}="([^"]+)"', page.description)
                for what in ("", "Unit")
            )
            sizes[index] = value and micrometres(float(value[1]), unit[1] if unit else "um")
        elif tiff.is_imagej and (tag := page.tags.get(f"{axis}Resolution")) and tag.value[0]:
            stated = str(tiff.imagej_metadata.get("unit", ""))
            sizes[index] = micrometres(tag.value[1] / tag.value[0], stated)
    return square_pixel(sizes[0], sizes[1], path.parent)


def _images_in_one_page(tiff: Any, page: Any) -> int:
    """Return how many images are stored back to back under a single page's header.

    ImageJ saves a stack beyond 4 GB as one page, and tifffile may save three images as the colour
    planes of one.
    """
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
