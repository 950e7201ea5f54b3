"""Beam hardening, as far as the views reveal it.

The sum of a parallel view, its mass, is the same at every angle. A beam that hardens loses mass in
the views with the longest paths. A gain that drifts slowly can mimic that, so the loss must also
show in what is left after a slow trend is taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

_FEWEST_VIEWS = 12
# Of the mass with the path lengths, with and without the trend. Below, something else is the cause.
_LEAST_CORRELATION = 0.9, 0.75
_TREND_DEGREE = 2  # of a polynomial in time
_AGREEMENT = 1.5  # the most that the estimates with and without the trend may differ
_LEAST_LOSS = 0.002  # the relative standard deviation of the mass; sampling leaves a tenth of that
_CORRECTIONS = 0.03, 2.0  # of the deepest ray: less does no harm, and more is no hardening
_COMPLETE = 0.9  # of the rays of the most complete view, for a view's mass to count
_SHARE_OF_ROWS = 0.25  # of a volume's rows with a sample, which must show the hardening


class Hardening(NamedTuple):
    """The correction y (1 + quadratic y) / (1 + quadratic typical). It keeps the mean density."""

    quadratic: float = 0.0
    typical: float = 0.0  # a line integral

    @property
    def shortfall(self) -> float:
        """The share by which a typical ray fell short."""
        return self.quadratic * self.typical

    def undone(self, values: np.ndarray) -> np.ndarray:
        if not self.quadratic:
            return values
        return values * (1 + self.quadratic * np.maximum(values, 0)) / (1 + self.shortfall)


def estimate_hardening(
    values: np.ndarray, measured: np.ndarray, timesteps: np.ndarray | None
) -> Hardening:
    """Return the correction for views of a whole sample in which air is zero."""
    rays = measured.sum(axis=1)
    views = values[is_complete := rays >= max(1, _COMPLETE * rays.max())]
    mass, squares = views.sum(axis=1), (np.maximum(views, 0) ** 2).sum(axis=1)
    if timesteps is not None and len(views):  # what differs between steps is the sample's change
        _, step = np.unique(timesteps[is_complete], return_inverse=True)
        for sums in (mass, squares):
            sums += sums.mean() - (np.bincount(step, sums) / np.bincount(step))[step]
    if len(views) < _FEWEST_VIEWS or not mass.std() > _LEAST_LOSS * mass.mean() > 0:
        return Hardening()
    time = np.linspace(-1, 1, len(values))[is_complete]

    def quadratic_term(degree: int, least_correlation: float) -> float:
        lost, longer = (s - Polynomial.fit(time, s, degree)(time) for s in (-mass, squares))
        covariance = np.mean(lost * longer)
        is_clear = covariance > least_correlation * lost.std() * longer.std()
        return float(covariance / longer.var()) if is_clear else 0.0

    quadratic, detrended = map(quadratic_term, (0, _TREND_DEGREE), _LEAST_CORRELATION)
    is_plausible = _CORRECTIONS[0] < quadratic * views.max() < _CORRECTIONS[1]
    if not (is_plausible and 1 / _AGREEMENT < detrended / quadratic < _AGREEMENT):
        return Hardening()
    return Hardening(quadratic, float(squares.mean() / mass.mean()))


def hardening_of_volume(rows: Sequence[Hardening]) -> Hardening:
    """Return one correction for all rows, as those with a round cross-section cannot reveal it."""
    hardened = [row for row in rows if row.quadratic > 0]
    if len(hardened) < _SHARE_OF_ROWS * len(rows):
        return Hardening()
    return Hardening(*np.median(hardened, axis=0).tolist())
