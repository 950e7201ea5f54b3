"""The prior on the image's gradient v, which is reweighted from the image as that improves.

Where there is an edge already, v costs less: that undoes the shrinkage of strong edges and lets
broken ones close. Where nearby gradients agree on a direction, the part of v along the edge is
damped: that keeps edges smooth and leaves corners alone.
"""

import math
from functools import cache

import numpy as np

from ...machine.lanes import lane_table
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK
from ...machine.team import Team
from . import constants as c
from . import reweighting
from .gaussian import half_of_gaussian
from .proximal import Penalty, Primal, proximal_map
from .stencils import Axes


class EdgePrior:
    """The penalty Σ w |v| + |v along the edge|², over the coupled ones of ``axes``.

    Each lane has its ``contrast``, the ``radius`` of its field of view, and its ``truncation``:
    the line integral at which the detector's end truncates the sample, as a share of the largest.
    """

    def __init__(
        self,
        axes: Axes,
        contrast: np.ndarray,
        radius: np.ndarray,
        truncation: np.ndarray,
        team: Team,
        dual_steps: int = c.DUAL_STEPS,
    ) -> None:
        rows, columns, lanes = axes.flat_shape
        self._axes, self._team, self._dual_steps = axes, team, dual_steps
        self._tuned, self._spans = c.PRIORS[axes.coupled], cache(axes.spans)

        def new_field() -> tuple[np.ndarray, ...]:
            size, margin = math.prod(axes.shape), sum(axes.strides)
            return tuple(aligned_zeros((size,), margin) for _ in axes.strides)

        self._dual, self._normals = new_field(), new_field()
        self._weights = aligned_zeros((rows * columns * lanes,))
        self._threshold, self._floor = (aligned_zeros((columns, lanes)) for _ in range(2))
        widths = self._tuned.edge_width, self._tuned.direction_width
        self._taps = np.array([half_of_gaussian(width, reweighting.RADIUS) for width in widths])
        self._lane_tables = _lane_tables(axes, self._taps)
        self._settings = _fixed_settings(axes, contrast, radius, truncation)
        moments = 1 + axes.coupled * (axes.coupled + 1) // 2
        line = (columns + 2 * reweighting.RADIUS) * lanes + 4 * PACK
        self._scratch = aligned_zeros((team.size, moments, reweighting.RING + 2, line))

    def reweight(self, image: np.ndarray, weight: np.ndarray, step: np.ndarray) -> None:
        """Fit w and the edges' directions to ``image``, for each lane's weight and step size."""
        tuned, settings, axes = self._tuned, self._settings, self._axes
        edge_slope = tuned.edge_slope + tuned.edge_slope_over_weight * weight
        settings[reweighting.PER_EDGE] = 1 / edge_slope
        settings[reweighting.PER_SPREAD] = 1 / (tuned.spread + tuned.spread_over_weight * weight)
        damping = tuned.damping + tuned.damping_over_weight * weight
        settings[reweighting.DAMPING] = damping * step / c.DUAL_RATE
        self._team.share(
            reweighting.reweight_rows,
            axes.shape[0] - 1,
            axes.flat_shape,
            axes.strides,
            image.ravel(),
            self._taps,
            self._lane_tables,
            settings,
            c.OUTSIDE_RAMP,
            self._weights,
            self._normals,
            scratch=self._scratch,
        )

    def proximal_step(
        self,
        point: np.ndarray,
        descent: np.ndarray,
        threshold: np.ndarray,
        floor: np.ndarray,
        out: np.ndarray,
        radius: float = math.inf,
    ) -> None:
        """Write the proximal map of ``point - descent``, kept above each lane's ``floor``.

        ``threshold`` is the step size times the weight and the contrast. Voxels that lie further
        than ``radius`` from the axis are left as they are in ``out``.
        """
        self._threshold[:], self._floor[:] = threshold, floor
        primal = Primal(point.ravel(), descent.ravel(), self._floor.ravel(), out.ravel())
        penalty = Penalty(self._threshold.ravel(), self._weights, self._normals)
        ascent = self._dual, self._dual_steps, c.DUAL_RATE
        proximal_map(self._axes, primal, penalty, *ascent, self._team, self._spans(radius))


def _lane_tables(axes: Axes, all_taps: np.ndarray) -> np.ndarray:
    """Return for each blur, and each coupled axis of the lanes, the table that blurs along it."""
    lane_shape, lanes = axes.shape[2:], axes.flat_shape[2]
    tables = aligned_zeros((len(all_taps), axes.coupled - 2, reweighting.RING, lanes + PACK))
    for blur, axis in np.ndindex(tables.shape[:2]):
        tables[blur, axis] = lane_table(all_taps[blur], lane_shape, axis, lane_shape[axis] - 1)
    return tables


def _fixed_settings(
    axes: Axes, contrast: np.ndarray, radius: np.ndarray, truncation: np.ndarray
) -> np.ndarray:
    _, columns, lanes = axes.flat_shape
    settings = aligned_zeros((reweighting.SQUARED_X + 1, columns, lanes))
    corners = (slice(-1),) * (axes.coupled - 1)
    settings[reweighting.USED].reshape(axes.shape[1:])[corners] = 1
    settings[reweighting.PER_CONTRAST] = 1 / contrast
    settings[reweighting.SQUARED_X] = (np.arange(columns)[:, None] - (columns - 2) / 2) ** 2
    settings[reweighting.PER_RADIUS] = 1 / np.maximum(radius, 1)
    # A sample that only grazes the detector's end has little outside the field of view.
    settings[reweighting.DISCOUNT] = np.interp(
        truncation, [0, c.FULL_TRUNCATION], [0, 1 - c.OUTSIDE_COST]
    )
    return settings
