"""Local tomography on two grids: the whole sample in coarse pixels, then its middle in fine ones.

What the coarse image holds beyond the fine grid is taken off the views, so that the fine solve sees
a sample that fits it.
"""

from dataclasses import replace

import numpy as np
from scipy import interpolate

from ...machine.devices import Array
from ...operators.projectors.base import Geometry
from ...preprocess.sinogram.coarsening import coarsened
from ..batch import Batch
from .planning import coarse_plan

_HANDOVER = 0.3, 0.9  # of the way from the field of view to the fine grid's side


def coarse_batch(batch: Batch) -> Batch:
    """Return the batch on its coarse grid. Its solve reports no progress."""
    outside = batch.plans[0].outside
    assert outside is not None
    return replace(
        batch.auxiliary(),
        sinograms=batch.team.map(lambda row: coarsened(row, outside.factor), batch.sinograms),
        plans=[coarse_plan(plan) for plan in batch.plans],
    )


def take_off_outside(batch: Batch, coarse: Batch, solved: Array, views: np.ndarray) -> Array:
    """Take from the ``views`` what the ``solved`` coarse images hold beyond the fine grid.

    Return those images on the fine grid. Both grids project the part outside the field of view, so
    their difference has no sharp rim, and holds nothing of the inside.
    """
    outside, grid, images = batch.plans[0].outside, batch.grid, batch.team.device.get(solved)
    assert outside is not None
    factor, side = outside.factor, min(grid.rows, grid.columns) / 2
    distance = factor * np.hypot(*coarse.grid.coordinates)

    def beyond(lane: int) -> np.ndarray:
        radius = batch.sinograms[lane].field_of_view.radius
        way = np.interp((distance - radius) / (side - radius), _HANDOVER, [0, np.pi / 2])
        return images[..., lane] * np.sin(way) ** 2

    def on_fine_grid(coarse_images: np.ndarray) -> np.ndarray:
        return batch.stacked(lambda lane: _finer_image(coarse_images[..., lane], factor, grid))

    outer = coarse.stacked(beyond)
    whole = coarse.projected(outer)
    views -= batch.stacked(lambda lane: _finer(whole[..., lane], factor, grid.bins))
    views += batch.projected(on_fine_grid(outer))
    return batch.team.device.put(on_fine_grid(images))


def _finer_image(image: np.ndarray, factor: int, grid: Geometry) -> np.ndarray:
    """A density is per pixel, so it is less for each of the finer ones."""
    return _finer(_finer(image / factor, factor, grid.columns).T, factor, grid.rows).T


def _finer(values: np.ndarray, factor: int, size: int) -> np.ndarray:
    """Interpolate the last axis at ``size`` places about its middle, ``factor`` to a pixel."""
    count = values.shape[-1]
    places = np.clip((np.arange(size) - (size - 1) / 2) / factor + (count - 1) / 2, 0, count - 1)
    spline = interpolate.make_interp_spline(np.arange(count), values, 3, axis=-1)
    return np.asarray(spline(places), np.float32)
