"""Solve without some of the views, so that the result can be tested on data that it never saw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..sinogram.angles import direction_count
from ..sinogram.sinogram import Sinogram
from .batch import Batch, Solution

# Leaving out more would make the scan seem sparser than it is, and fewer would tell too little.
_EVERY = 8
_CLOSEST = 3  # of a few directions, two are left out, but no more than every third
_SMOOTHING = 1.3  # pixels: views are compared at the scale of the default features


def views_to_leave_out(sinogram: Sinogram, fold: int = 0) -> np.ndarray:
    """Mark about every eighth view. Each ``fold`` marks other ones."""
    every = np.clip(direction_count(sinogram.given_angles) // 2, _CLOSEST, _EVERY)
    return sinogram.spread_views(int(every), fold)


def without_views(batch: Batch, left_out: Sequence[np.ndarray]) -> Batch:
    """Return the batch without each lane's marked views. Its solve reports no progress."""

    def report(*_: object) -> None:
        batch.team.checkpoint()

    sinograms = [batch.sinograms[lane].without(left_out[lane]) for lane in batch.lanes]
    neighbourhoods = [
        [row.without(left_out[lane]) for row in batch.neighbourhood(lane)] for lane in batch.lanes
    ]
    return replace(batch, sinograms=sinograms, neighbourhoods=neighbourhoods, report=report)


def left_out_loss(sinogram: Sinogram, solution: Solution, left_out: np.ndarray) -> float:
    """Return the squared error with which an image predicts the slopes of the left-out views."""
    predicted = 0 if solution.residual is None else solution.residual[left_out]
    errors = predicted - sinogram.values[left_out]
    slopes = scipy.ndimage.gaussian_filter1d(errors, _SMOOTHING, order=1, mode="nearest")
    return float((slopes[sinogram.usable[left_out]] ** 2).sum())
