"""Faults that the residual reveals are left out on the way, and the solve goes on without them."""

from dataclasses import replace

import numpy as np

from ...faults.stripes.in_residual import with_fitted_stripes
from ...sinogram.centring import on_real_detector
from ...sinogram.sinogram import Sinogram
from ..batch import Batch, Solution
from . import constants as c
from .data_term import EdgeDataTerm, data_term_for
from .merging import with_merged_views
from .views import nearest_fitted_columns, signs_of, weighted_views


class MendingDataTerm:
    """The data term to iterate on. ``batch`` and its ``exact`` term change once they are mended."""

    def __init__(self, batch: Batch, exact: EdgeDataTerm) -> None:
        self.batch, self.exact, self._merged = batch, exact, with_merged_views(batch, exact)

    def curvature(self, iteration: int) -> np.ndarray:
        return self._merged.curvature(iteration)

    def descent(self, iteration: int, image: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
        due = [int(c.REVISION_SHARE * plan.iterations) == iteration for plan in self.batch.plans]
        if iteration and any(due):
            self._mend(image, np.flatnonzero(due).tolist())
        self._merged.descent(iteration, image, step, out)

    def _mend(self, images: np.ndarray, due: list[int]) -> None:
        old, exact, mend = self.batch, self.exact, self.batch.mend
        if mend is None:
            return
        signs, residuals = signs_of(old), exact.residual(images)

        def mended(lane: int) -> Sinogram | None:
            sinogram, residual = as_measured(old, exact, residuals, lane, signs[lane])
            so_far = Solution(sinogram, old.plans[lane], images[..., lane], residual)
            return mend(old.sinograms[lane], so_far)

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
