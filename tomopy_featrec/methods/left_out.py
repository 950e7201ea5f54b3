"""Solve without some of the views, so that the result can be tested on data that it never saw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..angles import direction_count
from ..preprocess.sinogram.sinogram import Sinogram
from .batch import Batch
from .edge.constants import END_ROW_WEIGHTS

# Leaving out more would make the scan seem sparser than it is, and fewer would tell too little.
LEFT_OUT_EVERY = 8
_CLOSEST = 3  # of a few directions, two are left out, but no more than every third
_CLOSEST_IN_SERIES = 5  # the steps together have enough views to average over
_SMOOTHING = 1.3  # pixels: views are compared at the scale of the default features
# The rows at each end of a slab whose prediction does not count. A solve smooths them more than a
# volume's inner rows: those whose rays it weights down, and the next one.
END_ROWS = len(END_ROW_WEIGHTS) + 1


def views_to_leave_out(sinogram: Sinogram, closest: int = _CLOSEST, fold: int = 0) -> np.ndarray:
    """Mark about every eighth view."""
    return sinogram.spread_views(
        int(np.clip(sinogram.directions // 2, closest, LEFT_OUT_EVERY)), fold
    )


def views_to_leave_out_of_steps(steps: Sequence[Sinogram]) -> list[np.ndarray]:
    """Mark the views to leave out of time steps that are solved together.

    If they repeat their angles, all must lose the same ones, or one would stand in for another.
    If not, they take turns, or the directions that all have lost would form a wedge.
    """
    if len(steps) == 1:
        return [views_to_leave_out(steps[0])]
    first, second = sorted(steps, key=lambda step: step.theta.size)[:2]
    both = direction_count(np.append(first.given_angles, second.given_angles), first.columns / 2)
    takes_turns = both > second.directions
    return [
        views_to_leave_out(step, _CLOSEST_IN_SERIES, 2 * k * takes_turns)
        for k, step in enumerate(steps)
    ]


def without_views(batch: Batch, left_out: Sequence[np.ndarray]) -> Batch:
    """Return the batch without each lane's marked views. Its solve reports no progress.

    A start value may have come from those views, so the solve begins at zero and runs to its end.
    """
    copies: dict[tuple[Sinogram, bytes], Sinogram] = {}  # neighbouring lanes share most rows

    def without(row: Sinogram, views: np.ndarray) -> Sinogram:
        if (key := (row, views.tobytes())) not in copies:
            copies[key] = row.without(views)
        return copies[key]

    sinograms, neighbourhoods = list(map(without, batch.sinograms, left_out)), None
    if batch.plans[0].sample is None:  # only the methods that filter the views look at other rows
        neighbourhoods = [
            [without(row, left_out[lane]) for row in batch.neighbourhood(lane)]
            for lane in batch.lanes
        ]
    if batch.starts is not None:
        plans = [replace(plan, tuning=replace(plan.tuning, num_iter=None)) for plan in batch.plans]
        batch = replace(batch, plans=plans, starts=None)
    return replace(batch.auxiliary(), sinograms=sinograms, neighbourhoods=neighbourhoods)


def left_out_loss(sinogram: Sinogram, residual: np.ndarray | None, left_out: np.ndarray) -> float:
    """Return the squared error with which an image predicts the slopes of the left-out views.

    ``residual`` is that of the solve without them. An empty image has none.
    """
    predicted = 0 if residual is None else residual[left_out]
    errors = predicted - sinogram.values[left_out]
    slopes = scipy.ndimage.gaussian_filter1d(errors, _SMOOTHING, order=1, mode="nearest")
    return float((slopes[sinogram.usable[left_out]] ** 2).sum())
