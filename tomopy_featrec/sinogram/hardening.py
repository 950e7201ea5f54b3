"""Beam hardening, as far as the views reveal it.

Every parallel view of a sample holds the same mass. A beam that hardens loses mass in the views
with the longest paths. A drifting gain may do that by chance, but not in the quicker changes too.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

_FEWEST_VIEWS = 12
_LEAST_CORRELATION = 0.9, 0.75  # with and without the drift; below, other things change the mass
_DRIFT_DEGREE, _AGREEMENT = (
    2,
    1.5,
)  # of a polynomial in time; the most that the two bends may differ
_LEAST_LOSS = 0.002  # the deviation of the mass; sampling alone leaves a tenth of that
_BENDS = 0.03, 2.0  # of the deepest ray: less does no harm, and more is no hardening
_WHOLE = 0.9  # of the rays of the most complete view


class Hardening(NamedTuple):
    """The correction y (1 + bend y) / (1 + bend usual), which keeps the sample's mean density."""

    bend: float = 0.0
    usual: float = 0.0

    def undone(self, values: np.ndarray) -> np.ndarray:
        if not self.bend:
            return values
        return values * (1 + self.bend * np.maximum(values, 0)) / (1 + self.bend * self.usual)


def hardening_in(values: np.ndarray, measured: np.ndarray) -> Hardening:
    """Return the correction for views of a whole sample in which air is zero."""
    rays = measured.sum(axis=1)
    views = values[is_whole := rays >= max(1, _WHOLE * rays.max())]
    mass, squares = views.sum(axis=1), (np.maximum(views, 0) ** 2).sum(axis=1)
    if len(views) < _FEWEST_VIEWS or not mass.std() > _LEAST_LOSS * mass.mean() > 0:
        return Hardening()
    time = np.linspace(-1, 1, len(values))[is_whole]
    bend, quick = (
        _bend([one - Polynomial.fit(time, one, degree)(time) for one in (mass, squares)], least)
        for degree, least in zip((0, _DRIFT_DEGREE), _LEAST_CORRELATION, strict=True)
    )
    if not (
        _BENDS[0] < bend * views.max() < _BENDS[1] and 1 / _AGREEMENT < quick / bend < _AGREEMENT
    ):
        return Hardening()
    return Hardening(bend, float(squares.mean() / mass.mean()))


def _bend(changes: list[np.ndarray], least_correlation: float) -> float:
    mass, squares = changes
    lost = -np.mean(mass * squares)
    is_clear = lost > least_correlation * mass.std() * squares.std()
    return float(lost / squares.var()) if is_clear else 0.0
