"""One sinogram, mended and made small, on which other geometries are tried."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..machine.team import Team
from ..methods.batch import Tuning
from ..methods.probe import fits_of
from ..sinogram.fit import Fit
from ..sinogram.slices import Sinogram
from ..sinogram.thinning import binned
from ..sinogram.views import in_order


@dataclass(frozen=True)
class Trial:
    """Views in the order of their angles, with ``factor`` detector pixels in each column."""

    values: np.ndarray
    theta: np.ndarray
    center: float
    factor: int = 1
    measured: np.ndarray | None = None  # all rays by default

    @classmethod
    def of(cls, sinogram: Sinogram, most_columns: int, most_views: int) -> "Trial":
        order = in_order(sinogram.theta, sinogram.used_views)
        order, factor = order[:: -(-order.size // most_views)], -(-sinogram.columns // most_columns)
        values = binned(sinogram.values[order], factor)
        measured = binned(sinogram.measured[order], factor) > 0.5
        return cls(values, sinogram.theta[order], sinogram.center / factor, factor, measured)

    def but(self, **changes: Any) -> "Trial":
        return replace(self, **changes)

    def shifted_back(self, shifts: np.ndarray) -> "Trial":
        pairs = zip(self.values, shifts, strict=True)
        return self.but(values=np.stack([ndimage.shift(v, -s, mode="nearest") for v, s in pairs]))

    def sinogram(self) -> Sinogram:
        measured = np.ones(self.values.shape, bool) if self.measured is None else self.measured
        return Sinogram(self.values, self.theta, self.center, measured)

    def fit(self) -> Fit | None:
        return fits_of([self.sinogram()], Tuning(), Team())[0]

    def misfit(self) -> float:
        """Return infinity where there is nothing to judge by."""
        fit = self.fit() if 0 < self.center < self.values.shape[1] else None
        return fit.misfit if fit else np.inf
