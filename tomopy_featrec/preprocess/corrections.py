"""What has to be known of a scan before its rows can be read as sinograms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from ..beams import Beam
from ..geometry import ViewTable
from .source import Source

_LARGEST = float(np.finfo(np.float32).max)  # as a limit, it refuses inf and NaN
Finite = Annotated[float, Meta(ge=-_LARGEST, le=_LARGEST)]
Size = Annotated[float, Meta(ge=0, le=_LARGEST)]
Positive = Annotated[float, Meta(gt=0, le=_LARGEST)]


class AxisLine(NamedTuple):
    """The rotation axis along all rows, with the fields of ``Corrections`` of the same names."""

    center: float | tuple[float, ...]
    tilt: float = 0.0

    @classmethod
    def between(cls, top: float, bottom: float) -> "AxisLine":
        return cls(round(float(top + bottom) / 2, 9), round(float(bottom - top), 9))

    @classmethod
    def of_flag(cls, center: ArrayLike, source: Source) -> "AxisLine":
        """Take one value, or one for the detector's first row and one for its last."""
        values, columns = np.ravel(center).astype(float), source.saved_shape[2]
        if values.size not in (1, 2) or not ((values > 0) & (values < columns)).all():
            raise ValueError(
                f"--rotation-axis takes one or two values between 0 and {columns}, not "
                f"{' '.join(f'{value:g}' for value in values)}; leave it out to have it found"
            )
        return cls.between(values[0], values[-1])

    @classmethod
    def of_rows(cls, center: ArrayLike, source: Source) -> "AxisLine":
        """Take one value, or one for each row."""
        given, (_, rows, columns) = np.asarray(center), source.saved_shape
        if given.dtype.kind not in "iuf" or given.ndim > 1 or given.size not in (1, rows):
            raise ValueError(
                f"center must be one number or one for each of the {rows} slices, not "
                f"{given.dtype} of shape {given.shape}."
            )
        if (off := given[~((given >= 0) & (given <= columns))]).size:
            raise ValueError(
                f"center={off[0]:g} is off the detector, which has {columns} columns. Give the "
                "centre of rotation in pixels from the detector's left end, after any cropping and "
                "binning."
            )
        values = np.ravel(given).astype(float).tolist()
        return cls(tuple(values) if len(set(values)) > 1 else values[0])

    @property
    def is_by_row(self) -> bool:
        return isinstance(self.center, tuple)

    @property
    def ends(self) -> tuple[float, float]:
        """The centre at the detector's first row, and at its last."""
        top, bottom = np.ravel(self.center)[[0, -1]].tolist()
        return round(top - self.tilt / 2, 9), round(bottom + self.tilt / 2, 9)

    def at(self, heights: np.ndarray, rows: int) -> np.ndarray:
        """Return the centre at these heights on a detector of so many rows."""
        known = np.ravel(self.center)
        rise = self.tilt * (heights / max(1, rows - 1) - 0.5)
        return np.interp(heights, np.arange(known.size), known) + rise

    def centers(self, source: Source, slices: Sequence[int]) -> np.ndarray:
        """Return the centre of each of these slices in binned pixels, rounded as by TomoPy."""
        unbinned = self.at(source.heights(slices), source.saved_shape[1])
        return (unbinned / source.factor).astype(np.float32).astype(float)

    def moved(self, by: float) -> "AxisLine":
        return AxisLine.between(*(round(float(end + by), 2) for end in self.ends))

    def __str__(self) -> str:
        if self.is_by_row:
            return f"{np.min(self.center):.2f} to {np.max(self.center):.2f} (each row has its own)"
        top, bottom = self.ends
        return f"{top:.2f}" + f" {bottom:.2f} (tilted: at the first and the last row)" * (
            top != bottom
        )


@dataclass(kw_only=True, slots=True)
class Corrections:
    """The part of a ``Calibration`` that a reader applies. That class describes the fields."""

    views: ViewTable
    angle_factor: Finite = 1.0
    center: Size | tuple[Size, ...]
    tilt: Finite = 0.0
    is_rolled: bool = False
    input_kind: str = "line-integrals"
    saturation: Positive | None = None
    gap_marker: Positive | None = None
    dark_noise: Size = 0.0
    dark_level: Size = 0.0
    flats_spectrum: tuple[Size, ...] | None = None
    exposure_angle: Size = 0.0
    paganin: Size = 0.0
    beam: Beam | None = None

    @property
    def axis(self) -> AxisLine:
        return AxisLine(self.center, self.tilt)
