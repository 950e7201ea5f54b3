"""FITS files, as neutron cameras write them, through Astropy. Rows stay in their stored order."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..limits import check_shape
from ..stack import reading, without_warnings
from .source import Image, raw_images

NAME, SUFFIX = "FITS", r"\.(fits?|fts)(\.gz|\.fz)?"
_SIGNATURE = b"SIMPLE  ="
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(_SIGNATURE) or path.name.lower().endswith((".fits.gz", ".fit.gz"))


def index(path: Path) -> list[Image]:
    images = []
    with path.open("rb") as file:
        is_plain = file.read(len(_SIGNATURE)) == _SIGNATURE
    with _opened(path) as units:
        found = [
            (k, hdu)
            for k, hdu in enumerate(units)
            if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)
        ]
        for number, unit in found:
            kind, first = (hdu.name.rstrip("0123456789") for hdu in (unit, found[0][1]))
            if kind not in ("", first):
                continue  # a mask or an uncertainty
            header, count, shape = unit.header, math.prod(unit.shape[:-2]), unit.shape[-2:]
            check_shape(str(path), count, *shape)
            if is_plain and not hasattr(unit, "compression_type"):
                scaling = header.get("BSCALE", 1), header.get("BZERO", 0)
                offset, dtype = unit.fileinfo()["datLoc"], np.dtype(_TYPES[header["BITPIX"]])
                blank = header.get("BLANK") if dtype.kind != "f" else None  # floats have NaN
                image = Image(path, number, offset, shape, dtype, scaling, blank=blank)
                images += raw_images(image, count)
            else:
                pages = [(number, *plane) for plane in np.ndindex(unit.shape[:-2])]
                images += [Image(path, page, None, shape, np.dtype("f4")) for page in pages]
    if not images:
        raise ValueError(f"{path} is a FITS file without an image")
    return images


def unpack(path: Path, pages: list[tuple[int, ...]], rows: slice) -> list[np.ndarray]:
    with _opened(path) as units:
        return [np.array(units[unit].section[(*plane, rows)], "f4") for unit, *plane in pages]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from astropy.io import fits
    except ImportError as error:
        raise ImportError(
            f"{path} is a FITS file, which needs Astropy; run `pip install astropy`, or in "
            "TomoPy's environment `conda install -c conda-forge astropy`"
        ) from error
    # Cameras often write headers that break the standard, and `index` checks the sizes itself.
    # Astropy applies BLANK only to values that it turns into floats, which `uint` would prevent.
    with reading(path), without_warnings(), fits.open(path, memmap=False, uint=False) as units:
        yield units
