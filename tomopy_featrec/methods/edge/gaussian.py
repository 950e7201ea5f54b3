"""A Gaussian blur of a whole batch, about ten times as quick as SciPy's on this layout."""

import numpy as np

from ...features.taps import gaussian_taps
from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import load, pack_of, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

_REACH = 2.5  # standard deviations; the blur only has to tell shading from edges


def half_of_gaussian(sigma: float, radius: int) -> np.ndarray:
    """Return the centre tap and one side of a Gaussian whose taps add up to 1."""
    taps = gaussian_taps(sigma, 0, radius)
    return (taps / taps.sum())[radius:].astype(np.float32)


def blur(source: Array, sigma: float, target: Array, team: Team) -> None:
    """Blur the first two axes of ``source`` into ``target``, with zeros outside."""
    blur_with(half_of_gaussian(sigma, round(_REACH * sigma)), source, target, team)


def blur_with(half: np.ndarray, source: Array, target: Array, team: Team) -> None:
    """The same, with the centre and one side of any taps. ``target`` may be ``source``."""
    (rows, columns, *_), taps = source.shape, team.device.put(half)
    lanes = source.size // (rows * columns)
    padded = team.device.zeros((rows, columns + 2 * (half.size - 1), lanes))
    sweep(team, _blur_down, rows, columns * lanes, source.reshape(rows, -1), taps, padded)
    sweep(team, _blur_across, rows, columns * lanes, padded, taps, target.reshape(rows, -1))


@inlined
def _first_of_row(row: int, half: Array, padded: Array) -> int:
    return (row * padded.shape[1] + half.size - 1) * padded.shape[2]


@inlined
def _blur_down(place: Place, source: Array, half: Array, padded: Array) -> None:
    (rows, length), at = source.shape, place.at
    total = load(source, at) * half[0]
    for d in range(1, half.size):
        above = load(source, at - d * length) if place.row >= d else pack_of(0)
        below = load(source, at + d * length) if place.row + d < rows else pack_of(0)
        total += (above + below) * half[d]
    first = _first_of_row(place.row, half, padded)
    store(padded, first + place.k, first + length, total)


@inlined
def _blur_across(place: Place, padded: Array, half: Array, target: Array) -> None:
    at, lanes = _first_of_row(place.row, half, padded) + place.k, padded.shape[2]
    total = load(padded, at) * half[0]
    for d in range(1, half.size):
        total += (load(padded, at - d * lanes) + load(padded, at + d * lanes)) * half[d]
    store(target, place.at, place.end, total)
