"""The faults of one sinogram, as plain data. The package ``faults`` finds them."""

from typing import NamedTuple

import numpy as np

from ...record import Mended


class Faults(NamedTuple):
    """The rays to leave out, and what to subtract from each column and from each view."""

    left_out: np.ndarray
    stripes: np.ndarray
    drift: np.ndarray
    stripe_spread: float = 0.0  # the standard deviation of stripes too faint to be found singly

    @classmethod
    def none(cls, views: int, columns: int) -> "Faults":
        no_rays = np.broadcast_to(False, (views, columns))
        return cls(no_rays, np.zeros(columns), np.zeros(views))

    def of_views(self, views: slice | np.ndarray) -> "Faults":
        return self._replace(left_out=self.left_out[views], drift=self.drift[views])

    def corrected(self, values: np.ndarray) -> np.ndarray:
        return values - self.stripes - self.drift[:, None]

    def summary(self) -> Mended:
        is_lost = self.left_out.all(axis=1)
        striped = self.stripes.size if self.stripe_spread else np.count_nonzero(self.stripes)
        return Mended(
            views=tuple(np.flatnonzero(is_lost).tolist()),
            rays=int(self.left_out[~is_lost].sum()),
            stripes=int(striped),
            drift=float(np.ptp(self.drift)),
        )
