"""FISTA's step past the latest solution. It is all the arithmetic that FISTA does on images."""

from typing import Any

import numpy as np

from ...machine.devices import Array
from ...machine.jit import compiled, inlined
from ...machine.packs import load, pack_of, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

_ROWS_PER_SUM = 32  # sums over fixed bands of rows have the same bits on any number of threads


def extrapolate(
    candidate: Array, current: Array, ahead: Array, momentum: np.ndarray, team: Team
) -> np.ndarray:
    """Move ``ahead`` past ``candidate``, by each lane's momentum times its change.

    Return ``(3, lanes)``: how far that change went uphill, its square, and that of the solution.
    """
    rows, columns, lanes = candidate.shape
    device, bands = team.device, -(-rows // _ROWS_PER_SUM)
    arrays = candidate, current, ahead, device.along_row(momentum, columns)
    if device.is_gpu:
        sums = device.zeros((bands, 3, columns, lanes))
        sweep(team, _extrapolate_down_band, bands, columns * lanes, *arrays, sums)
        return device.get(sums.sum(axis=0).sum(axis=1)).astype(float)
    team.share(_extrapolate, bands, *arrays, sums := np.empty((bands, 3, lanes)))
    return np.asarray(sums.sum(axis=0))


@inlined
def _past(new: Any, old: Any, point: Any, momentum: Any) -> tuple:
    """Return the next point, and the terms of the three sums."""
    change = new - old
    return new + momentum * change, ((point - new) * change, change * change, new * new)


@inlined
def _extrapolate_down_band(
    place: Place, candidate: Array, current: Array, ahead: Array, momentum: Array, sums: Array
) -> None:
    length, top = momentum.size, place.row * _ROWS_PER_SUM
    uphill = moved = size = pack_of(0)
    for row in range(top, min(len(candidate), top + _ROWS_PER_SUM)):
        at = row * length + place.k
        new, old, point = load(candidate, at), load(current, at), load(ahead, at)
        point, terms = _past(new, old, point, load(momentum, place.k))
        store(ahead, at, (row + 1) * length, point)
        uphill, moved, size = uphill + terms[0], moved + terms[1], size + terms[2]
    for kind, total in enumerate((uphill, moved, size)):
        first = (3 * place.row + kind) * length
        store(sums, first + place.k, first + length, total)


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
                point[k], terms = _past(new[k], old[k], point[k], momentum[k])
                uphill[k] += terms[0]
                moved[k] += terms[1]
                size[k] += terms[2]
        sums[band] = 0
        for kind in range(3):
            for column in range(columns):
                for lane in range(lanes):
                    sums[band, kind, lane] += partial[kind, column * lanes + lane]
