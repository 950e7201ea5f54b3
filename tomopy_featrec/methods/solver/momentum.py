"""FISTA's step past the latest solution. It is all the arithmetic that FISTA does on images."""

import numpy as np

from ...machine.arrays import Array, beside
from ...machine.jit import compiled
from ...machine.team import Team

_ROWS_PER_SUM = 32  # sums over fixed bands of rows have the same bits on any number of threads


def extrapolate(
    candidate: Array, current: Array, ahead: Array, momentum: np.ndarray, team: Team
) -> np.ndarray:
    """Move ``ahead`` past ``candidate``, by each lane's momentum times its change.

    Return ``(3, lanes)``: how far that change went uphill, its square, and that of the solution.
    """
    rows, columns, lanes = candidate.shape
    if isinstance(candidate, np.ndarray):  # one pass through the memory, in place of nine
        sums = np.empty((-(-rows // _ROWS_PER_SUM), 3, lanes))
        along_row = np.tile(momentum, columns)
        team.share(_extrapolate, len(sums), candidate, current, ahead, along_row, sums)
        return np.asarray(sums.sum(axis=0))
    xp, change = candidate.__array_namespace__(), candidate - current
    terms = (ahead - candidate) * change, change * change, candidate * candidate
    totals = [xp.sum(term, axis=(0, 1)) for term in terms]
    ahead[...] = candidate + beside(candidate, momentum) * change
    return np.array([[float(total[lane]) for lane in range(lanes)] for total in totals])


@compiled
def _extrapolate(
    start: int,
    stop: int,
    candidate: np.ndarray,
    current: np.ndarray,
    ahead: np.ndarray,
    momentum: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows, columns, lanes = candidate.shape
    partial = np.empty((3, momentum.size), np.float32)
    uphill, moved, size = partial[0], partial[1], partial[2]
    for band in range(start, stop):
        partial[:] = 0
        for row in range(band * _ROWS_PER_SUM, min(rows, (band + 1) * _ROWS_PER_SUM)):
            new, old, point = candidate[row].ravel(), current[row].ravel(), ahead[row].ravel()
            for k in range(new.size):
                change = new[k] - old[k]
                uphill[k] += (point[k] - new[k]) * change
                moved[k] += change * change
                size[k] += new[k] * new[k]
                point[k] = new[k] + momentum[k] * change
        sums[band] = 0
        for kind in range(3):
            for column in range(columns):
                for lane in range(lanes):
                    sums[band, kind, lane] += partial[kind, column * lanes + lane]
