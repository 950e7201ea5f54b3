"""Close views averaged into one, which keeps their photons and saves their projections."""

from dataclasses import replace

import numpy as np

from ...angles import in_order
from ...geometry import ViewTable
from ...machine.devices import Array, Device
from ...machine.memory import aligned_zeros
from ..batch import Batch
from ..solver.fista import DataTerm
from . import constants as c
from .data_term import EdgeDataTerm, data_term_for
from .views import WeightedViews


def with_merged_views(batch: Batch, exact: EdgeDataTerm) -> DataTerm:
    """Return the data term to iterate on, which is ``exact`` unless there are views to spare."""
    fine = _merged_term(batch, exact, c.FINE_SMEAR)
    coarse = _merged_term(batch, fine, c.COARSE_SMEAR)
    if coarse is fine:
        return fine
    # The switch comes with a reweighting, which adapts the prior to the new step size.
    iterations = np.array([plan.iterations for plan in batch.plans])
    switch = c.REWEIGHT_EVERY * np.rint(c.COARSE_SHARE * iterations / c.REWEIGHT_EVERY)
    spare = batch.new_images() if np.ptp(switch) else None
    return CoarseToFine(coarse, fine, switch, spare, batch.team.device)


class CoarseToFine:
    """One data term until each lane's ``switch`` iteration, and another from then on.

    ``spare`` is an image for the iterations in which some lanes have switched and others have not.
    """

    def __init__(
        self,
        coarse: DataTerm,
        fine: DataTerm,
        switch: np.ndarray,
        spare: Array | None,
        device: Device,
    ) -> None:
        self._device = device
        self._coarse, self._fine, self._switch, self._spare = coarse, fine, switch, spare

    def curvature(self, iteration: int) -> np.ndarray:
        coarse, fine = self._coarse.curvature(iteration), self._fine.curvature(iteration)
        return np.where(iteration < self._switch, coarse, fine)

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        is_coarse = iteration < self._switch
        (self._coarse if is_coarse.all() else self._fine).descent(iteration, image, step, out)
        if self._spare is not None and is_coarse.any() and not is_coarse.all():
            self._coarse.descent(iteration, image, step, self._spare)
            self._device.xp.copyto(out, self._spare, where=self._device.put(is_coarse))


def _merged_term(batch: Batch, term: EdgeDataTerm, smear: float) -> EdgeDataTerm:
    """Merge views as far as that smears the rim of the field of view by ``smear`` pixels."""
    if not batch.may_merge_views:
        return term
    theta, radius = term.views.grid.theta, max(batch.sinograms[0].columns, c.MERGED_COLUMNS) / 2
    groups = _groups(theta, smear / radius)
    if len(groups) > c.MERGED_SHARE * theta.size:
        return term
    return data_term_for(batch, _averaged(term.views, groups), term.stripes, term.timestep)


def _groups(theta: np.ndarray, widest: float) -> list[np.ndarray]:
    """Return runs of neighbouring views, each of which stands for at most ``widest`` radians."""
    order = in_order(theta, np.ones(theta.size, bool))
    angles = np.unwrap(theta[order] % (2 * np.pi))
    groups, first = [], 0
    for last in range(1, theta.size + 1):
        count = last - first
        # The arc that n even views stand for is n / (n - 1) times as wide as their span.
        if last == theta.size or abs(angles[last] - angles[first]) * (count + 1) / count > widest:
            groups.append(order[first:last])
            first = last
    return groups


def _averaged(views: WeightedViews, groups: list[np.ndarray]) -> WeightedViews:
    """Return each group's weighted mean. The largest group has the weight 1."""
    means, weights = (aligned_zeros((len(groups), *views.values.shape[1:])) for _ in range(2))
    for group, mean, total in zip(groups, means, weights, strict=True):
        for view in group:
            total += views.weights[view] ** 2
            mean += views.weights[view] ** 2 * views.values[view]
        mean /= np.maximum(total, 1e-9)
    largest, theta = max(map(len, groups)), views.grid.theta
    weights /= largest
    angles = [np.angle(np.exp(1j * theta[group]).sum()) for group in groups]
    grid = replace(views.grid, table=ViewTable.of(angles))
    return WeightedViews(grid, means, np.sqrt(weights, out=weights), views.density / largest)
