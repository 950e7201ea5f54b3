"""The prior on the image's gradient v, which is reweighted from the image as that improves.

Where there is an edge already, v costs less: that undoes the shrinkage of strong edges and lets
broken ones close. Where nearby gradients agree on a direction, the part of v along the edge is
damped: that keeps edges smooth and leaves corners alone.
"""

import math
from functools import cache

import numpy as np

from ...machine.devices import Array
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
        self._tuned, device = c.PRIORS[axes.coupled], team.device
        self._spans = cache(lambda radius: device.put(axes.spans(radius)))

        def new_field() -> tuple[Array, ...]:
            size, margin = math.prod(axes.shape), sum(axes.strides)
            return tuple(device.zeros((size,), margin) for _ in axes.strides)

        self._dual, self._normals = new_field(), new_field()
        self._weights = device.zeros((rows * columns * lanes,))
        widths = self._tuned.edge_width, self._tuned.direction_width
        self._taps = np.array([half_of_gaussian(width, reweighting.RADIUS) for width in widths])
        self._lane_tables = device.put(_lane_tables(axes, self._taps))
        self._settings = _fixed_settings(axes, contrast, radius, truncation)
        moments = 0 if device.is_gpu else reweighting.moment_count(axes)
        line = (columns + 2 * reweighting.RADIUS) * lanes + 4 * PACK
        self._scratch = aligned_zeros((team.size, moments, reweighting.RING + 2, line))

    def reweight(self, image: Array, weight: np.ndarray, step: np.ndarray) -> None:
        """Fit w and the edges' directions to ``image``, for each lane's weight and step size."""
        tuned, settings, axes = self._tuned, self._settings, self._axes
        edge_slope = tuned.edge_slope + tuned.edge_slope_over_weight * weight
        settings[reweighting.PER_EDGE] = 1 / edge_slope
        settings[reweighting.PER_SPREAD] = 1 / (tuned.spread + tuned.spread_over_weight * weight)
        damping = tuned.damping + tuned.damping_over_weight * weight
        settings[reweighting.DAMPING] = damping * step / c.DUAL_RATE
        team, blurs = self._team, (self._taps, self._lane_tables)
        results = c.OUTSIDE_RAMP, self._weights, self._normals
        arguments = image.ravel(), *blurs, team.device.put(settings), *results
        if team.device.is_gpu:
            reweighting.reweight_at_once(team, axes, *arguments)
        else:
            grid = axes.shape[0] - 1, axes.flat_shape, axes.strides
            team.share(reweighting.reweight_rows, *grid, *arguments, scratch=self._scratch)

    def proximal_step(
        self,
        point: Array,
        descent: Array,
        threshold: np.ndarray,
        floor: np.ndarray,
        out: Array,
        radius: float = math.inf,
    ) -> None:
        """Write the proximal map of ``point - descent``, kept above each lane's ``floor``.

        ``threshold`` is the step size times the weight and the contrast. Voxels that lie further
        than ``radius`` from the axis are left as they are in ``out``.
        """
        by_place = self._team.device.along_row(np.array([threshold, floor]), self._axes.shape[1])
        primal = Primal(point.ravel(), descent.ravel(), by_place[1], out.ravel())
        penalty = Penalty(by_place[0], self._weights, self._normals)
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
