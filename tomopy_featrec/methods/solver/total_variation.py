"""The prior of ``tv``: isotropic total variation, with the image taken as zero outside the grid."""

import numpy as np
from scipy import fft

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import load, maximum, pack_of, sqrt, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

_DUAL_STEPS = 6  # few are needed, as the dual carries over from one iteration to the next
_DUAL_RATE = 0.24  # the ascent converges below 1/4


class TotalVariation:
    """Each lane's weight times TV. The lanes that ``vanish`` are known to have the solution 0."""

    curvature = 0.0

    def __init__(
        self, shape: tuple[int, ...], weights: np.ndarray, vanish: np.ndarray, team: Team
    ) -> None:
        rows, columns, lanes = shape
        self._weights, self._vanishing, self._team = weights, np.flatnonzero(vanish).tolist(), team
        self._dual = tuple(team.device.zeros((rows + 1, (columns + 1) * lanes)) for _ in range(2))
        self._framed = team.device.zeros((rows + 2, columns + 2, lanes))

    def update(self, iteration: int, image: Array, step: np.ndarray) -> None:
        self._radii = self._team.device.along_row(step * self._weights, image.shape[1] + 1)

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        """Apply the proximal map by projected ascent on its dual (Chambolle, 2005)."""
        (rows, columns, lanes), team = point.shape, self._team
        team.device.xp.subtract(point, descent, out=out)
        for done in range(_DUAL_STEPS + 1):
            if done:
                arguments = self._framed, self._radii, self._dual
                sweep(team, _ascend, rows + 1, (columns + 1) * lanes, *arguments)
            sweep(team, _add_divergence, rows, columns * lanes, out, self._dual, self._framed)
        out[:] = self._framed[1:-1, 1:-1]
        for lane in self._vanishing:  # the dual steps would only creep towards that
            out[..., lane] = 0


def vanishing_tv_weight(back_projection: np.ndarray) -> float:
    """Return a weight of TV at which the solution is zero, given Rᵀ data of one slice.

    That is the longest vector of a field whose divergence is ``back_projection``.
    """
    row, column = (
        2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in back_projection.shape
    )
    poisson = np.pad(fft.idstn(fft.dstn(back_projection, 1) / np.add.outer(row, column), 1), 1)
    return float(np.hypot(np.diff(poisson, axis=0)[:, :-1], np.diff(poisson, axis=1)[:-1]).max())


@inlined
def _add_divergence(place: Place, image: Array, dual: tuple, framed: Array) -> None:
    _, columns, lanes = image.shape
    length, (down, across) = (columns + 1) * lanes, dual
    here = (place.row + 1) * length + lanes + place.k
    value = load(image, place.at) + load(down, here) - load(down, here - length)
    first = (place.row + 1) * (length + lanes) + lanes
    value = value + load(across, here) - load(across, here - lanes)
    store(framed, first + place.k, first + columns * lanes, value)


@inlined
def _ascend(place: Place, framed: Array, radii: Array, dual: tuple) -> None:
    (_, columns, lanes), (down, across), rate = framed.shape, dual, pack_of(_DUAL_RATE)
    here, radius = place.row * columns * lanes + place.k, load(radii, place.k)
    own = load(framed, here)
    a = load(down, place.at) + rate * (load(framed, here + columns * lanes) - own)
    b = load(across, place.at) + rate * (load(framed, here + lanes) - own)
    factor = radius / maximum(radius, sqrt(a * a + b * b) + pack_of(1e-18))
    store(down, place.at, place.end, a * factor)
    store(across, place.at, place.end, b * factor)
