"""Whether a scan's views fit their axis and angles, judged on a typical row."""

from collections.abc import Callable, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..machine.team import Team
from ..sinogram.misfit import Fit
from ..sinogram.sinogram import Sinogram

_FAINTEST = 0.3  # of the strongest row; a fainter one says little about the geometry
# The views of a sparse time step cannot predict each other, so only a gross misfit counts there.
_FEW_VIEWS, _GROSS_MISFIT = 30, 2.5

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


def typical_row(fits: Mapping[int, tuple[Fit, float]]) -> int | None:
    """Return the row to judge by, given each row's fit and largest value.

    It is the median of the strong ones, so that one bad row does not set off a warning.
    """
    strongest = max((largest for _, largest in fits.values()), default=0)
    strong = [row for row, (_, largest) in fits.items() if largest >= _FAINTEST * strongest]
    ranked = sorted(strong, key=lambda row: (fits[row][0].severity, row))
    return ranked[len(ranked) // 2] if ranked else None


def cause_of(
    fit: Fit, sinogram: Callable[[], Sinogram], frames: Frames, is_timestep: bool, cores: int
) -> Cause | None:
    """Return why the views of a still sample, or of one time step, do not fit."""
    if not (fit.is_suspect or fit.is_truncated):
        return None
    if is_timestep and fit.misfits.size < _FEW_VIEWS and fit.misfit < _GROSS_MISFIT:
        return None
    from .diagnosis import diagnose  # It loads much of SciPy, which importing the package must not.

    with closing(Team(cores)) as team:
        return diagnose(sinogram(), fit, frames, team)


def cause_over_time(cause: Cause | None, sinogram: Sinogram) -> Cause | None:
    """Revise a cause, given a series or a scan of several turns with its views in order of time."""
    from .change import revised_for_series, revised_for_turns

    is_series = sinogram.raw.timesteps is not None
    return (revised_for_series if is_series else revised_for_turns)(cause, sinogram)
