"""What the method expects of a gradient field v, learnt again and again from the field.

Where there is an edge already, v costs less: that undoes the shrinkage of strong edges and lets
broken ones close. Where nearby vectors agree on a direction, the part of v along the edge is
damped: that keeps edges smooth and leaves corners alone.
"""

import numpy as np

from ...features.taps import gaussian_taps
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK
from ..batch import Batch
from . import constants as c
from . import learning
from .descent import descend
from .stencils import across_slices


class EdgePrior:
    """The penalty Σ w |v| + |v along the edge|², with w and the edges from an earlier v."""

    def __init__(self, batch: Batch, contrast: np.ndarray) -> None:
        rows, columns, slices = batch.geometry.rows, batch.geometry.columns, len(batch.sinograms)
        self._team, self._tuned, self._contrast = batch.team, c.PRIORS[batch.ndim], contrast
        self._shape = rows, columns, slices, batch.ndim == 3

        def new_field() -> tuple[np.ndarray, ...]:
            size, margin = rows * columns * slices, (columns + 1) * slices
            parts = [aligned_zeros((size,), margin) for _ in range(batch.ndim)]
            return (*parts, parts[0])[:3]  # slices never use the third

        self._dual, self._normals = new_field(), new_field()
        self._weights = batch.new_images().ravel()
        self._threshold, self._floor = (aligned_zeros((columns, slices)) for _ in range(2))
        widths = self._tuned.edge_width, self._tuned.direction_width
        self._taps = np.array([_half_of_gaussian(width) for width in widths])
        used = slices - 1 if batch.ndim == 3 else slices
        self._tables = aligned_zeros((2, learning.RING, slices + PACK))
        self._tables[:] = [across_slices(half, used, slices) for half in self._taps]
        self._settings = _fixed_settings(batch, contrast, used)
        moments = 1 + batch.ndim * (batch.ndim + 1) // 2
        line = (columns + 2 * learning.RADIUS) * slices + 4 * PACK
        self._scratch = aligned_zeros((batch.team.size, moments, learning.RING + 2, line))

    def learn(self, image: np.ndarray, lam: np.ndarray, stiffness: np.ndarray) -> None:
        """Fit weights and edges to ``image``. ``stiffness`` is the step times the data's weight."""
        tuned, settings = self._tuned, self._settings
        settings[learning.PER_EDGE] = 1 / (tuned.edge_slope + tuned.edge_slope_over_lam * lam)
        settings[learning.PER_SPREAD] = 1 / (tuned.spread + tuned.spread_over_lam * lam)
        damping = tuned.damping + tuned.damping_over_lam * lam
        settings[learning.DAMPING] = damping * stiffness / c.DUAL_RATE
        given = self._shape, image.ravel(), self._taps, self._tables, settings, c.OUTSIDE_FROM
        results = self._weights, self._normals
        rows = self._shape[0] - 1
        self._team.share(learning.learn_rows, rows, *given, *results, scratch=self._scratch)

    def step(
        self,
        point: np.ndarray,
        slope: np.ndarray,
        threshold: np.ndarray,
        floor: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write the proximal map of ``point - slope``, kept above each slice's ``floor``."""
        self._threshold[:], self._floor[:] = threshold * self._contrast, floor
        primal = point.ravel(), slope.ravel(), self._floor.ravel(), out.ravel()
        penalty = self._threshold.ravel(), self._weights, self._normals
        descend(self._team, self._shape, c.DUAL_STEPS, *primal, self._dual, c.DUAL_RATE, *penalty)


def _half_of_gaussian(sigma: float) -> np.ndarray:
    taps = gaussian_taps(sigma, 0, learning.RADIUS)
    return (taps / taps.sum())[learning.RADIUS :].astype(np.float32)


def _fixed_settings(batch: Batch, contrast: np.ndarray, used: int) -> np.ndarray:
    columns = batch.geometry.columns
    settings = aligned_zeros((learning.SQUARED_X + 1, columns, len(contrast)))
    settings[learning.USED, :-1, :used] = 1
    settings[learning.PER_CONTRAST] = 1 / contrast
    settings[learning.SQUARED_X] = (np.arange(columns)[:, None] - (columns - 2) / 2) ** 2
    settings[learning.PER_RADIUS] = [1 / max(1, one.radius) for one in batch.sinograms]
    # A sample that only grazes the detector's end has little out there to explain.
    overhang = [one.is_truncated * one.cut_off for one in batch.sinograms]
    settings[learning.DISCOUNT] = np.interp(
        overhang, [0, c.OUTSIDE_CUT_OFF], [0, 1 - c.OUTSIDE_PRICE]
    )
    return settings
