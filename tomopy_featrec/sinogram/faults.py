"""The faults of one sinogram."""

from typing import NamedTuple

import numpy as np

from ..record import Mended


class Faults(NamedTuple):
    """The rays to leave out, and what to subtract from each column and each view."""

    left_out: np.ndarray
    stripes: np.ndarray
    levels: np.ndarray
    vouched: np.ndarray  # the rays that were suspect, and that a solve has cleared for good
    stripe_spread: float = 0.0  # the deviation of the stripes that are too faint to be told apart

    @classmethod
    def none(cls, views: int, columns: int) -> "Faults":
        no_rays = np.broadcast_to(False, (views, columns))
        return cls(no_rays, np.zeros(columns), np.zeros(views), no_rays)

    def corrected(self, values: np.ndarray) -> np.ndarray:
        return values - self.stripes - self.levels[:, None]

    def summary(self) -> Mended:
        is_lost = self.left_out.all(axis=1)
        return Mended(
            views=tuple(np.flatnonzero(is_lost).tolist()),
            rays=int(self.left_out[~is_lost].sum()),
            stripes=self.stripes.size
            if self.stripe_spread
            else int(np.count_nonzero(self.stripes)),
            drift=float(np.ptp(self.levels)),
        )
