"""The views that the method fits, on the centred detector, with a weight for each ray."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...angles import view_density
from ...operators.plan import Plan
from ...operators.projectors.base import Geometry
from ...preprocess.sinogram.centring import centred_views
from ...preprocess.sinogram.filtering import SHIFT_REACH, projector_blur
from ...preprocess.sinogram.ray_weights import counting_weights, known_rays
from ...preprocess.sinogram.sinogram import Sinogram
from ..batch import Batch
from . import constants as c
from .planning import sample_of

_SPOILT_BY_SMOOTHING = 2  # pixels at an end of the detector that truncates the sample


class WeightedViews(NamedTuple):
    """``values`` and ``weights`` are ``(views, bins, lanes)``. A weight is 1 / standard deviation.

    ``density`` is the number of views of weight 1 for each radian.
    """

    grid: Geometry
    values: np.ndarray
    weights: np.ndarray
    density: float


def signs_of(batch: Batch) -> np.ndarray:
    """Return the factor that makes each lane's density positive, or 0 if the lane stays empty."""
    signs = [
        0 if plan.lam >= 1 or plan.tuning.skips(sinogram.estimates) else sample_of(plan).sign or 1
        for sinogram, plan in zip(batch.sinograms, batch.plans, strict=True)
    ]
    return np.array(signs, np.float32)


def weighted_views(batch: Batch, signs: np.ndarray, lanes: Sequence[int] = ()) -> WeightedViews:
    """Return the views times each lane's sign, smoothed as ``data_smoothing`` says.

    They are those of some ``lanes``, or by default of all.
    """
    grid, scan, sinograms = batch.grid, batch.plans[0].geometry, batch.sinograms

    @cache  # most lanes are padded to the same length
    def smoothing(count: int, highest: float) -> np.ndarray:
        return data_smoothing(grid.theta, np.linspace(0, highest, count))

    def values(lane: int) -> np.ndarray:
        return signs[lane] * centred_views(
            sinograms[lane], lambda f: smoothing(f.size, f[-1]), grid.bins, SHIFT_REACH
        )

    def weights(lane: int) -> np.ndarray:
        known = known_rays(sinograms[lane], grid.bins, _SPOILT_BY_SMOOTHING, with_air=True)
        depth = min(lane, len(sinograms) - 1 - lane)
        is_end = batch.plans[0].ndim == 3 and not grid.beam and depth < len(c.END_ROW_WEIGHTS)
        share = c.END_ROW_WEIGHTS[depth] if is_end else 1.0
        return known * (share * np.sqrt(counting_weights(sinograms[lane], grid.bins)))

    def stacked(make: Callable[[int], np.ndarray]) -> np.ndarray:
        chosen = lanes or batch.lanes
        return batch.only(chosen).stacked(lambda k: make(chosen[k]))

    density = view_density(scan.views, scan.coverage)
    return WeightedViews(grid, stacked(values), stacked(weights), density)


def nearest_fitted_columns(sinogram: Sinogram, plan: Plan) -> np.ndarray:
    """Return where to read each column's residual. Rays at a truncating end hardly count."""
    width = 2 * _SPOILT_BY_SMOOTHING * (plan.outside.factor if plan.outside else 1)
    left, right = np.multiply(
        sinogram.estimates.air.truncated_ends, min(width, sinogram.columns // 8)
    )
    return np.arange(sinogram.columns).clip(left, sinogram.columns - 1 - right)


def data_smoothing(theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the filter ``(views, frequencies)`` that makes the data as smooth as the model."""
    lost = 1 - projector_blur(theta, frequency)
    return (1 - c.PROJECTOR_BLUR * lost) * np.exp(c.ALIASING_BLUR * (np.cos(frequency) - 1))
