"""MRC tilt series, through mrcfile, with the angles in their headers or in files beside them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import micrometres, square_pixel
from ..limits import check_shape
from ..stack import reading, without_warnings
from .borders import with_fills
from .source import Image, raw_images

NAME, SUFFIX = "MRC", r"\.(mrcs?|st|ali)"
_HEADER = 1024  # bytes
# IMOD's additions to the header: the layout of the extended header, and a stamp with flags.
_IMOD_FIELDS = {
    "nint": ("i2", 128),
    "nreal": ("i2", 130),
    "stamp": ("i4", 152),
    "flags": ("i4", 156),
}
_IMOD_STAMP = 1146047817
_ANGLE_SUFFIXES = ".tlt", ".rawtlt"  # the refined angles come first
# The bytes of each item that SerialEM may store for a frame. Bit k of `nreal` says that item k is
# there, and `nint` is their sum. The first item is the angle, in hundredths of a degree.
_SERIALEM_ITEMS = 2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2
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

    header, degrees, metres = _headers(path)
    count, shape = int(header.nz), (int(header.ny), int(header.nx))
    check_shape(str(path), count, *shape)
    # Programs that do not know the pixel size write a cell size of zero, or equal to the grid's.
    cells = (header.cella.x, header.mx), (header.cella.y, header.my)
    width, height = (
        micrometres(float(cell / grid), "a") if 0 < grid != cell else None for cell, grid in cells
    )
    size = square_pixel(width, height, path) or micrometres(metres, "m")
    with reading(path):
        dtype = np.dtype("u1") if _has_unsigned_bytes(header) else data_dtype_from_header(header)
        first = Image(path, 0, _HEADER + int(header.nsymbt), shape, dtype, pixel_size=size)
        images = with_fills(raw_images(first, count))
    if len(degrees) < count:
        return images
    return [image._replace(degrees=float(own)) for image, own in zip(images, degrees, strict=False)]


def angle_file(path: Path, has_own: bool) -> Path | None:
    """Return a file of angles beside a stack, unless those in its header are better.

    They are better than an .mdoc file's, which keeps the order of acquisition if a stack is sorted.
    """
    suffixes = _ANGLE_SUFFIXES if has_own else (*_ANGLE_SUFFIXES, ".mdoc")
    stems = path.with_suffix(""), path
    beside = (stem.with_name(stem.name + suffix) for suffix in suffixes for stem in stems)
    return next(filter(Path.is_file, beside), None)


def _has_unsigned_bytes(header: Any) -> bool:
    """Bytes are signed since MRC2014. IMOD has a flag for it; elsewhere the maximum tells."""
    if header.mode != 0:
        return False
    if _imod_field(header, "stamp") == _IMOD_STAMP:
        return not _imod_field(header, "flags") & 1
    return bool(header.dmin >= 0 and header.dmax > np.iinfo("i1").max)


def _imod_field(header: Any, name: str) -> int:
    kind, offset = _IMOD_FIELDS[name]
    return int(np.frombuffer(header.tobytes(), header.mode.dtype.byteorder + kind, 1, offset)[0])


def _headers(path: Path) -> tuple[Any, np.ndarray, float]:
    """Return the header, and from the extended one any angles and the pixel size in metres or 0."""
    import mrcfile

    # mrcfile warns of the signatures that older files lack.
    with (
        reading(path),
        without_warnings(),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header, kind = file.header, bytes(file.header.exttyp).strip(b"\0 ")
        if file.extended_header is None:
            return header, np.zeros(0), 0
        if kind in (b"FEI1", b"FEI2") and (records := file.indexed_extended_header) is not None:
            return header, records["Alpha tilt"], float(records["Pixel size X"][0])
        extended = file.extended_header.tobytes()
    size, items = _imod_field(header, "nint"), _imod_field(header, "nreal")
    stored = sum(own for bit, own in enumerate(_SERIALEM_ITEMS) if items >> bit & 1)
    if kind in (b"SERI", b"") and items & 1 and stored == size:
        shorts = np.frombuffer(extended, header.mode.dtype.byteorder + "i2", len(extended) // 2)
        return header, shorts[:: size // 2] / 100, 0
    is_fei = b"fei" in bytes(header.label[0]).lower() and not kind
    if is_fei and len(extended) == 4 * math.prod(_FEI_RECORDS):
        records = np.frombuffer(extended, "<f4").reshape(_FEI_RECORDS)
        return header, records[:, _FEI_ANGLE], float(records[0, _FEI_PIXEL])
    return header, np.zeros(0), 0
