"""FISTA on a batch ``(rows, columns, lanes)``. Each lane has its own step, momentum and end.

The images lie on the team's device. What there is of each lane, such as its step, is NumPy's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...machine.devices import Array
from ...machine.team import Team
from .momentum import extrapolate

_WINDOW = 10  # iterations whose changes must all be small: the first after a restart always is
_DAMPING_WINDOW = 20  # iterations; over fewer, a slow but steady descent looks like an oscillation
_LEAST_PROGRESS = 0.9  # the squared steps of one such window over those of the one before
_SAFE_MOMENTUM = 0.5  # stable however inexact the map is


class DataTerm(Protocol):
    """The smooth part of the objective. It may change from one iteration to the next."""

    def curvature(self, iteration: int) -> np.ndarray:
        """Return the Lipschitz constant of the gradient, for each lane."""

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        """Write each lane's step size times the gradient at ``image`` into ``out``."""


class Prior(Protocol):
    """The part with a proximal map. ``curvature`` is that of any smooth term in it."""

    curvature: Any

    def update(self, iteration: int, image: Array, step: np.ndarray) -> None:
        """Prepare for an iteration with these step sizes. ``image`` is the latest solution."""

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        """Write the proximal map of ``point - descent`` into ``out``. It may spoil ``descent``."""


@dataclass(frozen=True)
class Schedule:
    """Stop once the relative change stays within ``tolerance``, between two iteration counts.

    Each is one number for all lanes, or one for each. By default the momentum restarts whenever it
    points uphill (O'Donoghue and Candès, 2015). That test fails on an objective that changes as it
    goes, so such a problem gives ``momentum_limit(iteration)`` instead.

    Under an inexact proximal map, a high momentum can feed oscillations that the restarts miss. A
    problem with such a map asks for ``damps_oscillations``.
    """

    least: int | np.ndarray
    most: int | np.ndarray
    tolerance: float | np.ndarray
    momentum_limit: Callable[[int], np.ndarray] | None = None
    damps_oscillations: bool = False


@dataclass(frozen=True)
class Convergence:
    """One lane's relative change in each iteration, and whether it ended within the tolerance."""

    changes: tuple[float, ...] = ()
    converged: bool = True


def fista(
    data_term: DataTerm,
    prior: Prior,
    start: Array,
    schedule: Schedule,
    team: Team,
    report: Callable[[int, int, float], None],
) -> tuple[Array, list[Convergence]]:
    """Return the minimiser, beginning at ``start``, which is spoilt.

    ``report(lane, iteration, change)`` is called as it goes.
    """
    lanes = start.shape[2]
    current = start
    ahead, candidate, descent = (team.device.zeros(start.shape, lanes) for _ in range(3))
    ahead[...] = start
    momentum = np.empty(lanes, np.float32)
    least, most, tolerance = (
        np.broadcast_to(rule, lanes) for rule in (schedule.least, schedule.most, schedule.tolerance)
    )
    limit, t = schedule.momentum_limit, np.ones(lanes)  # t is Beck and Teboulle's sequence
    changes: list[list[float]] = [[] for _ in range(lanes)]
    damping = _Damping(lanes)
    ended: dict[int, Convergence] = {}
    early: dict[int, Array] = {}  # the images of the lanes that end before the last
    for iteration in range(most.max()):
        step = 1 / (data_term.curvature(iteration) + prior.curvature)
        prior.update(iteration, current, step)
        data_term.descent(iteration, ahead, step, descent)
        prior.proximal_step(ahead, descent, candidate)

        done, next_t = iteration + 1, (1 + np.sqrt(1 + 4 * t**2)) / 2
        momentum[:] = np.minimum((t - 1) / next_t, limit(done) if limit else damping.limit)
        uphill, moved, size = extrapolate(candidate, current, ahead, momentum, team)
        t = next_t if limit else np.where(uphill > 0, 1.0, next_t)
        if schedule.damps_oscillations:
            damping.watch(moved, momentum)
        current, candidate = candidate, current
        running = [lane for lane in range(lanes) if lane not in ended]
        for lane in running:
            history = changes[lane]
            history.append(float(np.sqrt(moved[lane] / max(size[lane], moved[lane], 1e-60))))
            report(lane, done, history[-1])
            converged = bool(max(history[-(1 if limit else _WINDOW) :]) <= tolerance[lane])
            if done == most[lane] or (converged and done >= least[lane]):
                ended[lane] = Convergence(tuple(history), converged)
        if len(ended) == lanes:
            break
        early |= {lane: current[..., lane].copy() for lane in running if lane in ended}
    for lane, image in early.items():
        current[..., lane] = image
    return current, [ended[lane] for lane in range(lanes)]


class _Damping:
    """Doubles a lane's friction, 1 - momentum, whenever its steps have stopped shrinking."""

    def __init__(self, lanes: int) -> None:
        self.limit, self._count = np.ones(lanes), 0
        self._earlier, self._latest = np.full(lanes, np.inf), np.zeros(lanes)

    def watch(self, squared_steps: np.ndarray, momentum: np.ndarray) -> None:
        self._latest, self._count = self._latest + squared_steps, self._count + 1
        if self._count % _DAMPING_WINDOW == 0:
            is_stuck = self._latest > _LEAST_PROGRESS * self._earlier
            self.limit = np.where(
                is_stuck, np.maximum(2 * momentum - 1, _SAFE_MOMENTUM), self.limit
            )
            self._earlier, self._latest = self._latest, np.zeros_like(self._latest)
