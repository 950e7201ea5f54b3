"""FISTA on a batch, with momentum, restarts and stopping decided slice by slice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..machine.jit import compiled
from ..machine.memory import aligned_zeros
from ..machine.team import Team

_WINDOW = 10  # iterations whose changes must all be small: the first after a restart always is
_ROWS_PER_SUM = 32


class Problem(Protocol):
    """A smooth term plus a term with a proximal map, on ``(rows, columns, slices, components)``."""

    def step(self, iteration: int, current: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
        """Write the proximal gradient step from ``ahead`` into ``out``."""


@dataclass(frozen=True)
class Stopping:
    """Stop once the relative change stays within ``tolerance``, between two iteration counts."""

    least: int | np.ndarray  # each is one for all slices, or one for each
    most: int | np.ndarray
    tolerance: float | np.ndarray

    def or_exactly(self, count: int | None) -> "Stopping":
        """Return this rule, or one that runs exactly ``count`` iterations if that is given."""
        return self if count is None else Stopping(count, count, self.tolerance)


@dataclass(frozen=True)
class Run:
    """One slice's solution ``(rows, columns, components)`` and each iteration's relative change."""

    solution: np.ndarray
    changes: tuple[float, ...]
    converged: bool


def fista(
    problem: Problem,
    start: np.ndarray,
    stopping: Stopping,
    team: Team,
    report: Callable[[int, int, float], None],
    most_momentum: Callable[[int], np.ndarray] | None = None,
) -> list[Run]:
    """Minimise from ``start``, which is overwritten, and call ``report(slice, iteration, change)``.

    The momentum restarts whenever it points uphill (O'Donoghue and Candès, 2015). A problem that
    changes as it goes gives ``most_momentum(iteration)`` instead, which the data cannot sway.
    """
    rows, columns, slices, components = start.shape
    current, ahead, candidate = start, aligned_zeros(start.shape), aligned_zeros(start.shape)
    ahead[:] = start
    momentum = np.empty((columns, slices, components), np.float32)
    sums = np.empty((-(-rows // _ROWS_PER_SUM), 3, slices))
    clock, tolerance = np.ones(slices), np.broadcast_to(stopping.tolerance, slices)
    least, most = (np.broadcast_to(count, slices) for count in (stopping.least, stopping.most))
    changes: list[list[float]] = [[] for _ in range(slices)]
    runs: dict[int, Run] = {}
    restarts = most_momentum is None
    for iteration in range(1, most.max() + 1):
        problem.step(iteration - 1, current, ahead, candidate)
        following = (1 + np.sqrt(1 + 4 * clock**2)) / 2
        limit = 1 if most_momentum is None else most_momentum(iteration)
        momentum[:] = np.minimum((clock - 1) / following, limit)[:, None]
        team.share(_extrapolate, len(sums), candidate, current, ahead, momentum.ravel(), sums)
        uphill, moved, size = sums.sum(axis=0)
        clock = np.where(restarts & (uphill > 0), 1.0, following)
        current, candidate = candidate, current
        for index in (index for index in range(slices) if index not in runs):
            history = changes[index]
            history.append(float(np.sqrt(moved[index] / max(size[index], moved[index], 1e-60))))
            report(index, iteration, history[-1])
            converged = bool(max(history[-(_WINDOW if restarts else 1) :]) <= tolerance[index])
            if iteration == most[index] or (converged and iteration >= least[index]):
                runs[index] = Run(current[:, :, index].copy(), tuple(history), converged)
        if len(runs) == slices:
            break
    return [runs[index] for index in range(slices)]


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
    """Move ``ahead`` past ``candidate``; add up what the restart and the stopping rule need."""
    rows, columns, slices, components = candidate.shape
    partial = np.empty((3, momentum.size), np.float32)
    uphill, moved, size = partial[0], partial[1], partial[2]
    for block in range(start, stop):
        partial[:] = 0
        for row in range(block * _ROWS_PER_SUM, min(rows, (block + 1) * _ROWS_PER_SUM)):
            new, old, point = candidate[row].ravel(), current[row].ravel(), ahead[row].ravel()
            for k in range(new.size):
                change = new[k] - old[k]
                uphill[k] += (point[k] - new[k]) * change
                moved[k] += change * change
                size[k] += new[k] * new[k]
                point[k] = new[k] + momentum[k] * change
        sums[block] = 0
        for kind in range(3):
            by_lane = partial[kind].reshape(columns, slices, components)
            for column in range(columns):
                for index in range(slices):
                    for component in range(components):
                        sums[block, kind, index] += by_lane[column, index, component]
