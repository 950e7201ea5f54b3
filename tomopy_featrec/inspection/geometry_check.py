"""Whether a scan's views fit their axis and angles, judged on a typical row."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..sinogram.misfit import Fit
from ..sinogram.sinogram import Sinogram

_FAINTEST = 0.3  # of the strongest row; a fainter one says little about the geometry

# Takes the most pixels across a frame and the most views, and returns binned frames ``(views, rows,
# columns)`` with their angles. It is called only if they are needed.
Frames = Callable[[int, int], tuple[np.ndarray, np.ndarray]]


class Cause(NamedTuple):
    """What is likely wrong, with the better ``center`` if that is the axis."""

    kind: str
    advice: str
    center: float | None = None

    def message(self, row: int) -> str:
        advice = self.advice.format(center=self.center)
        return f"the views of row {row} do not fit: {advice}. Edges may be false"


def diagnose_typical_row(
    fits: Mapping[int, tuple[Fit, float]], sinogram_of: Callable[[int], Sinogram], frames: Frames
) -> tuple[int, Cause] | None:
    """Return a row whose views do not fit and why, given each row's fit and largest value.

    The row is the median of the strong ones, so that one bad row does not condemn a scan.
    """
    strongest = max((largest for _, largest in fits.values()), default=0)
    strong = [row for row, (_, largest) in fits.items() if largest >= _FAINTEST * strongest]
    if not strong:
        return None
    row = sorted(strong, key=lambda row: (fits[row][0].severity, row))[len(strong) // 2]
    if not (fits[row][0].is_suspect or fits[row][0].is_truncated):
        return None
    from .diagnosis import diagnose  # It loads much of SciPy, which importing the package must not.

    cause = diagnose(sinogram_of(row), fits[row][0], frames)
    return (row, cause) if cause else None
