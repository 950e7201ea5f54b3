"""The method's data term: 1/2 |A f - y|²_W, over 2π times the density of the views.

With that factor, a regularisation weight means the same for any number of views.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ...machine.devices import Array
from ...operators.base import Chain
from ...operators.model import forward_model
from ...preprocess.faults.stripes.in_residual import ColumnOffsets
from ..batch import Batch
from ..solver.curvature import curvature
from . import constants as c
from .planning import sample_of, solved_radius
from .views import WeightedViews
from .weighting import RampWeighting


class EdgeDataTerm:
    """The weighted difference between what a forward ``model`` predicts and the ``views``.

    W ignores each view's offset. With ``matches_row_levels`` it only ignores what all rows of a
    slab share: in a truncated volume, nothing but the rows' levels shows a layer that lies flat.
    """

    def __init__(
        self,
        model: Chain,
        views: WeightedViews,
        weighting: RampWeighting,
        stripes: ColumnOffsets,
        couples_lanes: bool,
        matches_row_levels: bool,
        timestep: int,
        radius_in: Callable[[int], float],
        pixel_area: float = 1.0,
    ) -> None:
        self.views, self._model, self._weighting, self.stripes = views, model, weighting, stripes
        self.timestep = timestep  # among those that share the stripes
        self._radius_in, self._device = radius_in, model.device
        self._values, self._weights = self._device.put(views.values), weighting.weights
        self._normalisation = 2 * np.pi * views.density / pixel_area
        self._couples_lanes = couples_lanes
        self._residual, self._matches_row_levels = model.new_views(), matches_row_levels
        self._column_weights = np.maximum(views.weights.sum(axis=0), 1)
        self._view_weights = np.maximum(views.weights.sum(axis=1), 1)

    def residual(self, image: Array) -> Array:
        """Return the predicted views less the data, in an array that the next call overwrites."""
        self._model.forward(image, self._residual)
        self._residual -= self._values
        if self.stripes.are_possible:
            sums = self._device.summed_product(self._residual, self._weights, axis=0)
            offsets = self.stripes.fitted(sums / self._column_weights, self.timestep)
            self._residual -= self._device.put(offsets)
        return self._residual

    def curvature(self, iteration: int) -> np.ndarray:
        return self._curvature

    @cached_property
    def _curvature(self) -> np.ndarray:
        """It may have to be measured, and a term whose views are merged never needs it."""
        largest = curvature(self._model, self._weighting, self._couples_lanes)
        return np.maximum(largest, 1e-9) / self._normalisation / c.OVERSTEP

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        residual = self.residual(image)
        offsets = self._row_level_descent(residual) if self._matches_row_levels else 0
        step = step[:1] if self.views.grid.crosses_rows else step  # which all slices share
        self._weighting.weigh(residual, step / self._normalisation, offsets)
        self._model.adjoint_within(self._radius_in(iteration), residual, out)

    def _row_level_descent(self, residual: Array) -> np.ndarray:
        """Return the step ``(views, lanes)`` on the differences between the rows' mean residuals.

        It acts only on the offsets, to which W is blind, and so has a step size of its own.
        """
        weights, grid = self._view_weights, self.views.grid
        means = self._device.summed_product(residual, self._weights, axis=1) / weights
        # A constant has views times columns as its curvature, and a difference of rows up to 4.
        step = c.ROW_LEVEL_STEP / (4 * grid.views * grid.columns)
        differences = np.diff(means) * np.minimum(weights[:, 1:], weights[:, :-1]) * step
        return -np.diff(differences, prepend=0, append=0) / weights


def column_offsets_for(batches: Sequence[Batch]) -> ColumnOffsets:
    """Return the stripes that the batches of all time steps share."""
    first, views = batches[0], sum(batch.grid.views for batch in batches)
    pooling = np.sqrt(first.grid.views / views)
    mean_errors = [
        np.hypot(pooling * sample.relative_noise, c.STRIPE_NOISE_FLOOR) * sample.contrast
        for sample in map(sample_of, first.plans)
    ]
    return ColumnOffsets([batch.sinograms for batch in batches], mean_errors, first.grid.bins)


def data_term_for(
    batch: Batch, views: WeightedViews, stripes: ColumnOffsets, timestep: int = 0
) -> EdgeDataTerm:
    """Return the data term that the batch's plans ask for."""
    plan = batch.plans[0]
    return EdgeDataTerm(
        forward_model(views.grid, batch.plans, batch.projector_for, batch.team),
        views,
        RampWeighting(views.weights, batch.plans, views.density, batch.team),
        stripes,
        couples_lanes=plan.ndim == 3,
        matches_row_levels=plan.ndim == 3 and plan.geometry.is_truncated and not plan.grid.beam,
        timestep=timestep,
        radius_in=partial(solved_radius, plan),
        pixel_area=math.prod(plan.geometry.pixel),
    )
