"""Beam hardening, as far as the views reveal it.

Every parallel view of a sample holds the same mass. A beam that hardens loses mass in the views
with the longest paths. Noise and a drifting gain do the opposite, so they cannot fake it.
"""

from typing import NamedTuple

import numpy as np

_FEWEST_VIEWS = 12
_LEAST_CORRELATION = 0.9  # below that, something else changes the mass too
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
    views = values[rays >= max(1, _WHOLE * rays.max())]
    mass, squares = views.sum(axis=1), (np.maximum(views, 0) ** 2).sum(axis=1)
    if len(views) < _FEWEST_VIEWS or not mass.std() > _LEAST_LOSS * mass.mean() > 0:
        return Hardening()
    lost = -np.mean((mass - mass.mean()) * (squares - squares.mean()))
    if lost <= _LEAST_CORRELATION * mass.std() * squares.std():
        return Hardening()
    bend = float(lost / squares.var())
    is_plausible = _BENDS[0] < bend * views.max() < _BENDS[1]
    return Hardening(bend, float(squares.mean() / mass.mean())) if is_plausible else Hardening()
