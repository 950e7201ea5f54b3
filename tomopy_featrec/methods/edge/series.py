"""The time steps of a series as one problem: each step's own terms, and the prior over time.

FISTA sees one tall image, in which the steps lie one below another.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...machine.devices import Array
from ...machine.team import Team
from ...operators.plan import Plan
from ...preprocess.sinogram.timesteps import nearest_full_scans
from ..solver.fista import DataTerm
from . import constants as c
from .coupling import TimeCoupling
from .planning import sample_of, weight_of
from .schedule import ScheduledPrior, eased_share


class SeriesDataTerm:
    """Each time step has its own data term, and so its own step size."""

    def __init__(self, terms: Sequence[DataTerm]) -> None:
        self._terms = terms

    def curvature(self, iteration: int) -> np.ndarray:
        return np.array([term.curvature(iteration) for term in self._terms])

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        images, outs = (array.reshape(len(step), -1, *array.shape[1:]) for array in (image, out))
        for term, *own in zip(self._terms, images, step, outs, strict=True):
            term.descent(iteration, *own)


class SeriesPrior:
    """Each time step's prior in space, and the couplings between steps.

    ``plans`` are by step and lane. A step's terms count by its number of views, so a full scan
    pulls other steps along and hardly yields to them. Each of those is tied to it directly, as
    what it knows would fade along a chain of neighbours.
    """

    curvature = 0.0

    def __init__(
        self, priors: Sequence[ScheduledPrior], plans: Sequence[Sequence[Plan]], team: Team
    ) -> None:
        first = plans[0]
        self._priors, self._iterations = priors, np.array([plan.iterations for plan in first])
        self._shape = len(plans), first[0].grid.rows, first[0].grid.columns, len(first)
        self._contrast = np.array([sample_of(plan).contrast for plan in first])
        self._views = np.array([[plan.geometry.views for plan in own] for own in plans])
        weights = np.array([[weight_of(plan.lam) for plan in own] for own in plans])
        costs = self._views * weights * self._contrast

        def coupling(pairs: Sequence[tuple[int, int]], weight: float) -> TimeCoupling:
            steps = np.array(pairs)
            own_costs = weight * costs[steps].min(axis=1)
            return TimeCoupling(self._shape, steps, own_costs, first[0].ndim == 3, team)

        self._couplings = [coupling(list(pairwise(range(len(plans)))), c.TIME_WEIGHT)]
        nearest = nearest_full_scans([own[0].grid.views for own in plans])
        if ties := [(full, step) for step, full in enumerate(nearest) if abs(full - step) > 1]:
            self._couplings.append(coupling(ties, c.FULL_SCAN_WEIGHT))

    def update(self, iteration: int, image: Array, step: np.ndarray) -> None:
        images = image.reshape(self._shape)
        for coupling in self._couplings:
            coupling.set_step_sizes(step / self._views)
            if iteration % c.REWEIGHT_EVERY == 0:
                # At first streaks differ from step to step, and must not be taken for a change.
                leniency = c.FIRST_CHANGE ** (1 - eased_share(iteration / self._iterations))
                coupling.reweight(images, c.HALF_COST_CHANGE * leniency * self._contrast)
        # Edges that move get no help from the other steps, and so need the prior of a step alone.
        between = np.pad(self._couplings[0].motion, ((1, 1), (0, 0)), "edge")
        motion = (between[1:] + between[:-1]) / 2
        factors = c.MOVING_WEIGHT**motion, c.SERIES_DAMPING ** (1 - motion)
        for prior, *own in zip(self._priors, images, step, *factors, strict=True):
            prior.update(iteration, *own)

    def proximal_step(self, point: Array, descent: Array, out: Array) -> None:
        points, descents, outs = (array.reshape(self._shape) for array in (point, descent, out))
        for coupling in self._couplings:
            coupling.add_descent(descents)
        for prior, *own in zip(self._priors, points, descents, outs, strict=True):
            prior.proximal_step(*own)
        for coupling in self._couplings:
            coupling.pull_together(outs)
