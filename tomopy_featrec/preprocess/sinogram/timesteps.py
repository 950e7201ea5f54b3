"""Which views belong to which time step, in the scan of a sample that changes."""

from collections.abc import Sequence

import numpy as np

from ...angles import in_order

_FULL_SCAN = 3  # times the usual step's views, from which a step is a reference for the others


def views_by_timestep(timesteps: np.ndarray | None) -> dict[int | None, slice]:
    """Return where each step's views lie, given each view's step. A still sample has one, None."""
    if timesteps is None:
        return {None: slice(None)}
    found = zip(*np.unique(timesteps, return_index=True, return_counts=True), strict=True)
    return {int(step): slice(first, first + count) for step, first, count in found}


def orders_by_timestep(
    theta: np.ndarray, is_used: np.ndarray, timesteps: np.ndarray | None, fewest: int
) -> list[np.ndarray]:
    """Return the views in use by angle, for each time step that has at least so many."""
    views = np.arange(theta.size)
    spans = (
        span for span in views_by_timestep(timesteps).values() if is_used[span].sum() >= fewest
    )
    return [views[span][in_order(theta[span], is_used[span])] for span in spans]


def usual_timestep(counts: Sequence[int]) -> int:
    """Return a step with the median number of views, or the lower one of two."""
    return int(np.argsort(counts, kind="stable")[(len(counts) - 1) // 2])


def nearest_full_scans(counts: Sequence[int]) -> list[int]:
    """Return for each step the nearest one with far more views than usual, or none at all."""
    full = np.flatnonzero(np.array(counts) >= _FULL_SCAN * counts[usual_timestep(counts)])
    return [int(full[abs(full - step).argmin()]) for step in range(len(counts)) if full.size]
