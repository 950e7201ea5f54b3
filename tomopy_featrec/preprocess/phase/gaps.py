"""Values for masked rays before Paganin's filter, which spreads a wrong one far.

A line along the row would wipe out a fringe, so a gap is bridged across the rows unless it is tall.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from ..sinogram.gaps import fill_excluded
from ..sinogram.raw import widened

# Takes rows, and returns their line integrals and which were measured: (rows, views, columns).
ReadRows = Callable[[range], tuple[np.ndarray, np.ndarray]]

_TALL = 2  # times a gap's width; if the rows that have a ray are farther, its own row fills it


def filled_rows(read: ReadRows, whole: range, rows: range, reach: int) -> Iterator[np.ndarray]:
    """Yield each row's sinogram without gaps. It depends only on the rows within ``reach``."""
    values, measured = read(rows)
    widths = [None if own.all() else _gap_widths(own) for own in measured]
    widest = max((own.max() for own in widths if own is not None), default=0)
    margin = min(reach, _TALL * widest)
    wider = widened(rows, margin, whole)
    if wider != rows:
        values, measured = read(wider)
    for row, own in zip(rows, widths, strict=True):
        at = row - wider.start
        yield values[at] if own is None else _filled(values, measured, at, own, margin)


def _gap_widths(measured: np.ndarray) -> np.ndarray:
    """Return for each missing ray, in their order, the width of its gap along the row."""
    labels = scipy.ndimage.label(~measured, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[0][~measured]
    return np.asarray(np.bincount(labels)[labels])


def _filled(
    values: np.ndarray, measured: np.ndarray, at: int, widths: np.ndarray, reach: int
) -> np.ndarray:
    missing = np.nonzero(~measured[at])
    distances, nearest = np.full((2, widths.size), np.inf), np.zeros((2, widths.size))
    for side, direction in enumerate((-1, 1)):
        for distance in range(reach, 0, -1):
            if 0 <= (other := at + direction * distance) < len(values):
                found = measured[other][missing] & (distance <= _TALL * widths)
                distances[side, found] = distance
                nearest[side, found] = values[other][missing][found]
    weights = 1 / distances
    is_bridged = weights.any(axis=0)
    bridged = tuple(index[is_bridged] for index in missing)
    filled = fill_excluded(values[at], measured[at])
    filled[bridged] = (weights * nearest).sum(axis=0)[is_bridged] / weights.sum(axis=0)[is_bridged]
    return filled
