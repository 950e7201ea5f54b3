"""The rotation axis along all rows of a scan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .selection import Selection


class AxisLine(NamedTuple):
    """``center`` at the detector's first and last row, in unbinned pixels."""

    top: float
    bottom: float

    @classmethod
    def given(cls, center: float | Sequence[float], selection: Selection) -> "AxisLine":
        values, columns = np.ravel(center).astype(float), selection.saved_shape[2]
        if values.size not in (1, 2) or not ((values > 0) & (values < columns)).all():
            raise ValueError(
                f"--rotation-axis takes one or two values between 0 and {columns}, not "
                f"{' '.join(f'{value:g}' for value in values)}; leave it out to have it found"
            )
        return cls(float(values[0]), float(values[-1]))

    def centers(self, selection: Selection, slices: Sequence[int]) -> np.ndarray:
        """Return ``center`` for each of these slices, in binned pixels."""
        share = way_down(selection, np.array(slices))
        return (self.top + share * (self.bottom - self.top)) / selection.factor

    def slope(self, selection: Selection) -> float:
        """Return by how many columns the axis moves from one row to the next."""
        return (self.bottom - self.top) / max(1, selection.saved_shape[1] - 1)

    def __str__(self) -> str:
        if self.top == self.bottom:
            return f"{self.top:.2f}"
        return f"{self.top:.2f} {self.bottom:.2f} (tilted: at the first and the last row)"


def way_down(selection: Selection, slices: np.ndarray) -> np.ndarray:
    """Return how far down the detector these slices lie, from 0 at its first row to 1."""
    rows = selection.rows
    middle = rows.start + rows.step * slices + (rows.step - 1) / 2
    return middle / max(1, selection.saved_shape[1] - 1)
