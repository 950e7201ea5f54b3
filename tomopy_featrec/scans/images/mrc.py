"""MRC tilt series, through mrcfile, with the angles that IMOD or the microscope put beside them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import micrometres, square_pixel
from ..limits import check_shape
from ..stack import reading, without_warnings
from .source import Image, raw_images

NAME, SUFFIX = "MRC", r"\.(mrcs?|st|ali)"
_HEADER = 1024  # bytes
# In a file with IMOD's stamp, 8-bit values are unsigned unless the first bit of its flags is set.
_IMOD_OFFSET = 152  # bytes into the header, where the stamp and then the flags are stored
_IMOD_STAMP = 1146047817
_ANGLE_SUFFIXES = ".tlt", ".rawtlt"  # the refined angles come first
_FEI_RECORDS = 1024, 32  # FEI's older extended header has 1024 records of 32 floats
_FEI_ANGLE = 0  # the index in a record of the tilt angle, in degrees
_FEI_PIXEL = 11  # the index of the pixel size, in metres


def recognises(path: Path, head: bytes) -> bool:
    """Recognise a file by its "MAP" signature.

    Files older than the MRC2014 standard lack it. They need a plausible header, and either the size
    that it implies or the suffix .mrc or .st.
    """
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
    # Programs that do not know the pixel size write a cell size of zero, or equal to the grid's.
    cells = (header.cella.x, header.mx), (header.cella.y, header.my)
    width, height = (
        micrometres(float(cell / grid), "a") if 0 < grid != cell else None for cell, grid in cells
    )
    size = square_pixel(width, height, path)
    if records is not None:
        size = size or micrometres(float(records[0, _FEI_PIXEL]), "m")
    with reading(path):
        offset, dtype = _HEADER + int(header.nsymbt), data_dtype_from_header(header)
        stamp, flags = np.frombuffer(header.tobytes(), "<i4", 2, _IMOD_OFFSET)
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

    # mrcfile warns of the signatures that older files lack.
    with (
        reading(path),
        without_warnings(),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header, extended = file.header, file.extended_header
    is_fei = b"fei" in bytes(header.label[0]).lower() and not bytes(header.exttyp).strip(b"\0")
    if not is_fei or extended is None or extended.nbytes != 4 * math.prod(_FEI_RECORDS):
        return header, None
    return header, np.frombuffer(extended.tobytes(), "<f4").reshape(_FEI_RECORDS)
