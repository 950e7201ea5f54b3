"""Faults that the residual reveals are left out on the way, and the solve goes on without them."""

from dataclasses import replace

import numpy as np

from ...machine.devices import Array
from ...operators.plan import Plan
from ...preprocess.faults.outliers import revised_faults
from ...preprocess.faults.stripes.in_residual import with_fitted_stripes
from ...preprocess.rows import as_whole, estimate_data, in_volume
from ...preprocess.sinogram.centring import on_real_detector
from ...preprocess.sinogram.sinogram import Sinogram
from ..batch import Batch
from . import constants as c
from .data_term import EdgeDataTerm, data_term_for
from .merging import with_merged_views
from .views import nearest_fitted_columns, signs_of, weighted_views

_COARSE_OUTSIDE_SLACK = 1.5  # sharp edges on a coarse grid leave peaks that resemble zingers


class MendingDataTerm:
    """The data term to iterate on. ``batch`` and its ``exact`` term change once they are mended."""

    def __init__(self, batch: Batch, exact: EdgeDataTerm) -> None:
        self.batch, self.exact, self._merged = batch, exact, with_merged_views(batch, exact)

    def curvature(self, iteration: int) -> np.ndarray:
        return self._merged.curvature(iteration)

    def descent(self, iteration: int, image: Array, step: np.ndarray, out: Array) -> None:
        due = [int(c.REVISION_SHARE * plan.iterations) == iteration for plan in self.batch.plans]
        if self.batch.mends and iteration and any(due):
            self._mend(image, np.flatnonzero(due).tolist())
        self._merged.descent(iteration, image, step, out)

    def _mend(self, images: Array, due: list[int]) -> None:
        old, exact = self.batch, self.exact
        signs, residuals = signs_of(old), old.team.device.get(exact.residual(images))

        def mended(lane: int) -> Sinogram | None:
            sinogram, residual = as_measured(old, exact, residuals, lane, signs[lane])
            if residual is None:
                return None
            return _mended(old.sinograms[lane], sinogram, old.plans[lane], residual)

        found = dict(zip(due, old.team.map(mended, due), strict=True))
        if not (lanes := [lane for lane in due if found[lane]]):
            return
        sinograms = [found.get(lane) or old.sinograms[lane] for lane in old.lanes]
        self.batch = new = replace(old, sinograms=sinograms)
        views, after = exact.views, weighted_views(new, signs, lanes)
        if old.plans[0].outside:  # its share has been taken off the values
            before = weighted_views(old, signs, lanes)
            after.values[:] += views.values[..., lanes] - before.values
        views.values[..., lanes], views.weights[..., lanes] = after.values, after.weights
        self.exact = data_term_for(new, views, exact.stripes, exact.timestep)
        self._merged = with_merged_views(new, self.exact)


def as_measured(
    batch: Batch, data_term: EdgeDataTerm, residuals: np.ndarray, lane: int, sign: float
) -> tuple[Sinogram, np.ndarray | None]:
    """Return a lane's sinogram less the fitted stripes, and its residual on the real detector."""
    if not sign:
        return batch.sinograms[lane], None
    sinogram = with_fitted_stripes(batch.sinograms[lane], sign * data_term.stripes.certain(lane))
    residual, used = on_real_detector(sinogram, sign * residuals[..., lane]), sinogram.used_views
    residual[used] = residual[used][:, nearest_fitted_columns(sinogram, batch.plans[lane])]
    return sinogram, residual


def _mended(
    given: Sinogram, sinogram: Sinogram, plan: Plan, residual: np.ndarray
) -> Sinogram | None:
    """Return the sinogram with the faults that its solve has revealed, if they matter."""
    slack = _COARSE_OUTSIDE_SLACK if plan.outside else 1
    faults = revised_faults(sinogram, residual, slack)
    if faults is None or given.faults is None:
        return None
    faults = given.faults._replace(left_out=faults.left_out)
    if plan.timesteps > 1:  # the steps share their estimates
        return Sinogram.normalised(sinogram.raw, faults, sinogram.estimates)
    estimates = estimate_data(sinogram.raw, faults)
    if any(estimates.air.truncated_ends) and not any(given.estimates.air.truncated_ends):
        estimates = as_whole(estimates)  # as calibration has decided, which chose the grid
    if plan.ndim == 3:
        estimates = in_volume(estimates, plan.data)
    estimates = estimates._replace(is_air=given.estimates.is_air, is_faint=given.estimates.is_faint)
    return Sinogram.normalised(sinogram.raw, faults, estimates)
