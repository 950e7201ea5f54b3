"""An array in memory as a scan, so that it takes the same way as a file."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_angles
from .limits import check_shape
from .scan import Scan
from .stack import Stack

LAYOUT = "array"


class _ArraySource:
    name, packed_frames = "tomo", 0
    files: tuple[Path, ...] = ()

    def __init__(self, frames: np.ndarray) -> None:
        self._frames, self.shape, self.dtype = frames, frames.shape, frames.dtype

    def open(self) -> AbstractContextManager[np.ndarray]:
        return nullcontext(self._frames)


def as_frames(array: np.ndarray, sinogram_order: bool = False) -> np.ndarray:
    """Return a view ``(views, rows, columns)``."""
    if array.ndim == 2:
        return array[:, None]
    return array.swapaxes(0, 1) if sinogram_order else array


def scan_of_array(tomo: ArrayLike, theta: ArrayLike, sinogram_order: bool) -> Scan:
    """Return the scan without a copy, or raise an error that says what to correct."""
    given = np.asarray(tomo)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"tomo must hold real line integrals, not {given.dtype}.")
    if given.ndim not in (2, 3) or given.size == 0:
        raise ValueError(
            "tomo must be (views, rows, columns) or one sinogram (views, columns), and not empty, "
            f"but its shape is {given.shape}."
        )
    frames, angles = as_frames(given, sinogram_order), check_angles(theta)
    views, rows, _ = frames.shape
    if angles.size != views:
        hint = " Check sinogram_order." if angles.size == rows else " Give one for each view."
        raise ValueError(f"theta has {angles.size} angles, but tomo has {views} views.{hint}")
    check_shape("tomo", *frames.shape)
    projections = Stack(_ArraySource(frames), "fyx", np.arange(views))
    return Scan(Path(), LAYOUT, angles, projections, None, None, None)
