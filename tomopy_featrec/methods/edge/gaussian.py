"""A Gaussian blur of a whole batch, about ten times as quick as SciPy's on this layout."""

import numpy as np

from ...features.taps import gaussian_taps
from ...machine.jit import compiled
from ...machine.team import Team

_REACH = 2.5  # standard deviations; the blur only has to tell shading from edges


def half_of_gaussian(sigma: float, radius: int) -> np.ndarray:
    """Return the centre tap and one side of a Gaussian whose taps add up to 1."""
    taps = gaussian_taps(sigma, 0, radius)
    return (taps / taps.sum())[radius:].astype(np.float32)


def blur(source: np.ndarray, sigma: float, target: np.ndarray, team: Team) -> None:
    """Blur the first two axes of ``source`` into ``target``, with zeros outside."""
    half = half_of_gaussian(sigma, round(_REACH * sigma))
    rows, lanes = len(source), source[0, 0].size
    team.share(_blur_rows, rows, source.reshape(rows, -1), half, lanes, target.reshape(rows, -1))


@compiled
def _blur_rows(
    start: int, stop: int, source: np.ndarray, half: np.ndarray, lanes: int, target: np.ndarray
) -> None:
    rows, length = source.shape
    margin = (half.size - 1) * lanes
    padded, zeros = np.zeros(length + 2 * margin, np.float32), np.zeros(length, np.float32)
    line = padded[margin : margin + length]
    for row in range(start, stop):
        _scale(line, half[0], source[row])
        for d in range(1, half.size):
            above = source[row - d] if row >= d else zeros
            _add_pair(line, half[d], above, source[row + d] if row + d < rows else zeros)
        _scale(target[row], half[0], line)
        for d in range(1, half.size):
            _add_pair(
                target[row], half[d], padded[margin - d * lanes :], padded[margin + d * lanes :]
            )


@compiled
def _scale(out: np.ndarray, weight: float, values: np.ndarray) -> None:
    for k in range(out.size):
        out[k] = weight * values[k]


@compiled
def _add_pair(out: np.ndarray, weight: float, first: np.ndarray, second: np.ndarray) -> None:
    for k in range(out.size):
        out[k] += weight * (first[k] + second[k])
