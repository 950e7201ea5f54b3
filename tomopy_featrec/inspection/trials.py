"""Trial solves of small sinograms, which only ask how well the views fit a geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..calibration.plans import trial_batch, with_completed_plans
from ..calibration.rows import calibrated_slice
from ..machine.team import Team
from ..methods import METHODS
from ..plan import Tuning
from ..sinogram.angles import in_order
from ..sinogram.binning import at_most, binned
from ..sinogram.misfit import Fit
from ..sinogram.raw import RawSinogram
from ..sinogram.sinogram import Sinogram


@dataclass(frozen=True)
class Trial:
    """Mended views in the order of their angles, with ``factor`` detector pixels in each column."""

    values: np.ndarray
    theta: np.ndarray
    center: float
    factor: int = 1
    measured: np.ndarray | None = None  # all rays by default

    @classmethod
    def of(cls, sinogram: Sinogram, most_columns: int, most_views: int) -> "Trial":
        order = at_most(in_order(sinogram.theta, sinogram.used_views), most_views)
        factor = -(-sinogram.columns // most_columns)
        values = binned(sinogram.values[order], factor) * sinogram.scale
        measured = binned(sinogram.usable[order], factor) > 0.5
        return cls(values, sinogram.theta[order], sinogram.center / factor, factor, measured)

    def shifted_back(self, shifts: np.ndarray) -> "Trial":
        pairs = zip(self.values, shifts, strict=True)
        moved = [ndimage.shift(view, -shift, mode="nearest") for view, shift in pairs]
        return replace(self, values=np.stack(moved))

    def sinogram(self) -> Sinogram:
        measured = np.ones(self.values.shape, bool) if self.measured is None else self.measured
        return calibrated_slice(RawSinogram(self.values, measured, self.theta, self.center))

    def fit(self) -> Fit | None:
        return fits_of([self.sinogram()], Tuning(), Team())[0]

    def misfit(self) -> float:
        """Return infinity where there is nothing to judge by."""
        fit = self.fit() if 0 < self.center < self.values.shape[1] else None
        return fit.misfit if fit else np.inf


def fits_of(sinograms: Sequence[Sinogram], tuning: Tuning, team: Team) -> list[Fit | None]:
    """Return the fit of each of these sinograms, which share their angles. Air has none."""
    batch = with_completed_plans(trial_batch(sinograms, team, tuning))
    return [solution.fit for (solution,) in METHODS["edge"].solve(batch, ())]
