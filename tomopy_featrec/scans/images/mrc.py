"""MRC tilt series, through mrcfile, with the angles that IMOD or the microscope put beside them."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import micrometres, square_pixel
from ..limits import check_shape
from ..stack import reading
from .source import Image, raw_images

NAME, SUFFIX = "MRC", r"\.(mrcs?|st|ali)"
_HEADER = 1024  # bytes
_IMOD_FLAGS, _IMOD_STAMP = 152, 1146047817  # IMOD's bytes are unsigned unless its first flag is set
_ANGLE_SUFFIXES = ".tlt", ".rawtlt"  # the refined angles come first
# FEI's older extended header has 1024 records of 32 floats, in degrees and metres.
_FEI_RECORDS, _FEI_ANGLE, _FEI_PIXEL = (1024, 32), 0, 11


def recognises(path: Path, head: bytes) -> bool:
    """Files from before the standard of 2014 have no mark, so their size must fit their header."""
    if head[208:211] == b"MAP":
        return True
    if len(head) < _HEADER:
        return False
    *shape, mode = np.frombuffer(head, "<i4", 4).tolist()
    size = math.prod(shape) * {0: 1, 1: 2, 2: 4, 6: 2, 12: 2}.get(mode, 0)
    fits = _HEADER + int.from_bytes(head[92:96], "little") + size == path.stat().st_size
    return min(shape) > 0 and size > 0 and (fits or path.suffix.lower() in (".mrc", ".st"))


def index(path: Path) -> list[Image]:
    from mrcfile.utils import data_dtype_from_header

    header, records = _headers(path)
    count, shape = int(header.nz), (int(header.ny), int(header.nx))
    check_shape(str(path), count, *shape)
    # A cell as large as the grid, or of no size, is what writers leave when they know nothing.
    cells = (header.cella.x, header.mx), (header.cella.y, header.my)
    width, height = (
        micrometres(float(cell / grid), "a") if 0 < grid != cell else None for cell, grid in cells
    )
    size = square_pixel(width, height, path)
    if records is not None:
        size = size or micrometres(float(records[0, _FEI_PIXEL]), "m")
    with reading(path):
        offset, dtype = _HEADER + int(header.nsymbt), data_dtype_from_header(header)
        stamp, flags = np.frombuffer(header.tobytes(), "<i4", 2, _IMOD_FLAGS)
        if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
            dtype = np.dtype("u1")
        return raw_images(Image(path, 0, offset, shape, dtype, pixel_size=size), count)


def angle_file(path: Path) -> Path | None:
    stems = path.with_suffix(""), path
    beside = (stem.with_name(stem.name + suffix) for suffix in _ANGLE_SUFFIXES for stem in stems)
    return next(filter(Path.is_file, beside), None)


def stored_angles(path: Path) -> np.ndarray | None:
    header, records = _headers(path)
    angles = None if records is None else records[: int(header.nz), _FEI_ANGLE]
    return angles if angles is not None and np.ptp(angles) > 0 else None


def _headers(path: Path) -> tuple[Any, np.ndarray | None]:
    import mrcfile

    with reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the marks that older files lack
        with mrcfile.open(path, permissive=True, header_only=True) as file:
            header, extended = file.header, file.extended_header
    is_fei = b"fei" in bytes(header.label[0]).lower() and not bytes(header.exttyp).strip(b"\0")
    if not is_fei or extended is None or extended.nbytes != 4 * math.prod(_FEI_RECORDS):
        return header, None
    return header, np.frombuffer(extended.tobytes(), "<f4").reshape(_FEI_RECORDS)
