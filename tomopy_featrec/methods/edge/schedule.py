"""How the prior's weight, the bounds and the momentum change in the course of a solve.

The reweighted problem is not convex, so this schedule is part of the method.
"""

from collections.abc import Sequence

import numpy as np

from ...machine.devices import Array, Device
from ...operators.plan import Plan
from ..solver.fista import Schedule
from . import constants as c
from .planning import is_time_for_bounds, sample_of, solved_radius, wedge_share, weight_of
from .prior import EdgePrior


class ScheduledPrior:
    """Runs ``prior`` with a weight that starts high, and with bounds for most of the way.

    In the lanes that are ``bounded`` the image stays non-negative, and each voxel costs its value
    times any ``support_penalty``.
    """

    curvature = 0.0

    def __init__(
        self,
        prior: EdgePrior,
        plans: Sequence[Plan],
        bounded: np.ndarray,
        support_penalty: Array | None,
        device: Device,
    ) -> None:
        self._prior, self._bounded, self._support_penalty = prior, bounded, support_penalty
        self._plans, self._device = plans, device
        self._final_weights = np.array([weight_of(plan.lam) for plan in plans])
        self._iterations = np.array([plan.iterations for plan in plans])
        self._contrast = np.array([sample_of(plan).contrast for plan in plans])

    def update(
        self,
        iteration: int,
        image: Array,
        step: np.ndarray,
        weight_factor: np.ndarray | float = 1,
        damping_factor: np.ndarray | float = 1,
    ) -> None:
        progress, final = iteration / self._iterations, self._final_weights
        eased = eased_share(progress)
        weights = final**eased * np.maximum(final, c.FIRST_WEIGHT) ** (1 - eased) * weight_factor
        if iteration % c.REWEIGHT_EVERY == 0:
            self._prior.reweight(image, weights, step * damping_factor)
        self._threshold = step * weights * self._contrast
        self._bounded_now = self._bounded & [is_time_for_bounds(p, iteration) for p in self._plans]
        self._radius = solved_radius(self._plans[0], iteration)

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        if self._support_penalty is not None:
            scale = self._device.put((self._bounded_now * self._threshold).astype(np.float32))
            descent += self._device.xp.multiply(self._support_penalty, scale, out=out)
        floor = np.where(self._bounded_now, 0, -np.inf)
        self._prior.proximal_step(point, descent, self._threshold, floor, out, self._radius)


def eased_share(progress: np.ndarray) -> np.ndarray:
    """Return how far the settings have moved from their first values to their final ones."""
    return np.minimum(1, progress / c.EASING)


def schedule_for(plans: Sequence[Plan]) -> Schedule:
    """Return the planned iterations, with a limit on the momentum.

    Full momentum would pile up the errors of the inexact proximal maps.
    """
    geometry, is_slab = plans[0].geometry, plans[0].ndim == 3
    unmeasured = max(wedge_share(geometry), geometry.is_truncated) * is_slab
    settling = c.SETTLING + (c.SLAB_SETTLING - c.SETTLING) * unmeasured
    over_weight = c.FRICTION_OVER_WEIGHT
    if is_slab and geometry.is_truncated:
        over_weight = c.TRUNCATED_FRICTION_OVER_WEIGHT
    friction = np.array(
        [max(c.FRICTION / p.needed_iterations, over_weight * weight_of(p.lam)) for p in plans]
    )
    iterations = np.array([plan.iterations for plan in plans])
    noise = np.array([sample_of(plan).relative_noise for plan in plans])

    def momentum_limit(iteration: int) -> np.ndarray:
        winding_down = c.LEAST_MOMENTUM + (1 - iteration / iterations) / settling
        return np.clip(np.minimum(1 - friction, winding_down), c.LEAST_MOMENTUM, 1)

    tolerance = c.TOLERANCE + c.TOLERANCE_OVER_NOISE * noise
    return Schedule(iterations, iterations, tolerance, momentum_limit)
