"""The ESRF's data format, through FabIO."""

from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import micrometres, square_pixel
from ..limits import check_shape
from ..stack import reading
from .source import Image

NAME, SUFFIX = "EDF", r"\.edf(\.gz|\.bz2)?"


def recognises(path: Path, head: bytes) -> bool:
    is_plain = head.lstrip().startswith(b"{") and b"Dim_1" in head
    return is_plain or path.name.lower().endswith((".edf.gz", ".edf.bz2"))


def index(path: Path) -> list[Image]:
    reader = _reader(path)
    with reading(path), reader() as file:
        file.read(str(path))
        if file.incomplete_file or not file.nframes:
            raise EOFError("it ends before its last image")
        frames = [(frame.shape, np.dtype(frame.dtype), frame.header) for frame in file.frames()]
    images = []
    for page, (shape, dtype, header) in enumerate(frames):
        if len(shape) != 2:
            raise ValueError(f"{path} holds a block of {shape}; save each frame as its own block")
        check_shape(str(path), len(frames), *shape)
        images.append(Image(path, page, None, shape, dtype, pixel_size=_pixel_size(header, path)))
    return images


def unpack(path: Path, pages: list[int], rows: slice) -> list[np.ndarray]:
    with _reader(path)() as file:
        file.read(str(path))
        return [file.get_frame(page).data[rows].copy() for page in pages]


def _reader(path: Path) -> Any:
    try:
        from fabio.edfimage import EdfImage
    except ImportError as error:
        raise ImportError(
            f"{path} is an EDF file, which needs FabIO; run `pip install fabio`"
        ) from error
    return EdfImage


def _pixel_size(header: Any, path: Path) -> float | None:
    try:
        width, height = (float(header[f"PSize_{axis}"].removesuffix("m")) for axis in (1, 2))
    except (KeyError, ValueError):
        return None
    return square_pixel(micrometres(width, "m"), micrometres(height, "m"), path.parent)
