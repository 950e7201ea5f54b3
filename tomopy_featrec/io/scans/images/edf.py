"""The ESRF's data format, through FabIO, with the .info file that describes a scan."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acquisition import Acquisition
from ..contents import Contents
from ..lengths import micrometres, square_pixel
from ..limits import check_shape
from ..sidecars import read_info
from ..stack import reading
from .source import Image

NAME, SUFFIX = "EDF", r"\.edf(\.gz|\.bz2)?"
_ROTATION_MOTORS = "srot", "somega"  # the names that the ESRF's nxtomomill looks for

log = logging.getLogger(__name__)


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
    images, scaling = [], (1 / _summed_darks(path) if len(frames) == 1 else 1, 0)
    for page, (shape, dtype, header) in enumerate(frames):
        if len(shape) != 2:
            raise ValueError(f"{path} holds a block of {shape}; save each frame as its own block")
        check_shape(str(path), len(frames), *shape)
        image = Image(path, page, None, shape, dtype, scaling, _pixel_size(header, path))
        images.append(image._replace(degrees=_motor_angle(header)))
    return images


def with_info(contents: Contents) -> Contents:
    """Add what a scan's .info file says to its projections."""
    stated = _info_beside(contents.source.files[0])
    views, span = int(stated.get("tomo_n", 0)), stated.get("scanrange")
    numbers, degrees = contents.numbers, contents.degrees
    if numbers is None:
        numbers = np.arange(contents.source.shape[0])
    # During a continuous rotation, the headers may repeat a position that was read long before.
    is_stale = degrees is None or not np.diff(degrees[:views]).all()
    if is_stale and views > 0 and span:
        degrees = numbers * span / views
    return replace(
        contents,
        numbers=numbers,
        degrees=degrees,
        planned_views=views if views > 0 else None,
        # The headers may have the size of the camera's own pixels.
        pixel_size=micrometres(stated.get("pixelsize", 0), "um") or contents.pixel_size,
        acquisition=Acquisition(
            *(abs(stated.get(key, 0)) or None for key in ("energy", "distance", "count_time"))
        ),
    )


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


def _info_beside(path: Path) -> dict[str, float]:
    """Read the .info file that is named like a frame. A dark takes the only one in its folder."""
    found = [file for file in path.parent.glob("[!.]*") if file.suffix.lower() == ".info"]
    own = [
        file
        for file in found
        if re.fullmatch(rf"{re.escape(file.stem)}_?\d*(?i:{SUFFIX})", path.name)
    ]
    found = found if _is_darkend(path) else own
    return read_info(found[0]) if len(found) == 1 else {}


def _is_darkend(path: Path) -> bool:
    return path.name.startswith("darkend")


def _summed_darks(path: Path) -> float:
    """Return of how many frames a file is the sum."""
    if not _is_darkend(path):
        return 1
    count = _info_beside(path).get("dark_n", 0)
    if count < 1:
        log.warning(
            "%s may be a sum of darks, and no .info file beside it states DARK_N; if it is, give "
            "their mean as --darks",
            path.name,
        )
    return max(1, count)


def _motor_angle(header: Any) -> float | None:
    names, positions = (header.get(key, "").split() for key in ("motor_mne", "motor_pos"))
    for motor in _ROTATION_MOTORS:
        with suppress(ValueError, IndexError):
            return float(positions[names.index(motor)])
    return None


def _pixel_size(header: Any, path: Path) -> float | None:
    try:
        width, height = (float(header[f"PSize_{axis}"].removesuffix("m")) for axis in (1, 2))
    except (KeyError, ValueError):
        return None
    return square_pixel(micrometres(width, "m"), micrometres(height, "m"), path.parent)
