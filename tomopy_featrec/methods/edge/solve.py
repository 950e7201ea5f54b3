"""Reconstruct the image f under a prior on its gradient. The features are filtered from it later.

The method minimises

    1/2 |A f - y|²_W  +  λ Σ w |∇f|  +  Σ |∇f along the edge|²,

where A is the forward model, W weights the residual along the detector, and the weights w and the
directions of the edges are refitted to f as it goes. In a volume ∇ also runs across the slices.

The image that comes back is not that minimiser itself:

- The iteration stops at a planned count, and its weight eases down on the way (``schedule``).
- For most of the way f is kept to one sign, and away from where the rays saw air (``support``).
- A sample that is far wider than the detector is first solved in coarse pixels (``outside``).
- Close views are merged (``merging``), and the residual is relieved of likely stripes.
- The steps of a time series are solved together, with a prior over time too (``series``).
- Afterwards staircases are smoothed, and texture is put back from the residual (``finish``).
"""

from collections.abc import Sequence

import numpy as np

from ...faults.stripes.in_residual import with_fitted_stripes
from ...features.kernels import Kernel
from ...sinogram.centring import on_real_detector
from ...sinogram.misfit import Fit
from ...solver.fista import Convergence
from ..batch import Batch, Solution
from . import constants as c
from .data_term import EdgeDataTerm
from .finish import add_texture, smooth_staircases
from .iteration import bounded_lanes, iterated, signs_of
from .planning import sample_of
from .support import has_turned_negative
from .views import nearest_fitted_columns


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each lane's image, which serves all kernels."""
    return solve_together([batch], kernels)[0]


def solve_together(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """The same for each time step of a series. The batches differ only in their views."""
    # A step without views would come between its neighbours, so it is left to itself.
    groups = [[k] for k, batch in enumerate(batches) if not signs_of(batch).any()]
    groups.append([k for k in range(len(batches)) if [k] not in groups])
    solved: dict[int, list[list[Solution]]] = {}
    for group in filter(None, groups):
        steps, convergence = iterated([batches[k] for k in group])
        for step in steps[1:]:  # the stripes are then those of each lane's own last images
            step.data_term.residual(step.images)
        solved |= {k: _finished(*step, convergence) for k, step in zip(group, steps, strict=True)}
    return [solved[k] for k in range(len(batches))]


def _finished(
    batch: Batch, data_term: EdgeDataTerm, images: np.ndarray, convergence: Sequence[Convergence]
) -> list[list[Solution]]:
    signs, bounded = signs_of(batch), bounded_lanes(batch)
    smooth_staircases(batch, images)
    residuals = data_term.residual(images)

    stripes = data_term.stripes.certain * signs
    sinograms = batch.team.map(
        lambda lane: with_fitted_stripes(batch.sinograms[lane], stripes[:, lane]), batch.lanes
    )

    def assess(lane: int) -> tuple[np.ndarray | None, Fit | None, bool]:
        if not signs[lane]:
            return None, None, False
        sinogram, sample = sinograms[lane], sample_of(batch.plans[lane])
        residual = on_real_detector(sinogram, signs[lane] * residuals[..., lane])
        used = sinogram.used_views
        residual[used] = residual[used][:, nearest_fitted_columns(sinogram, batch.plans[lane])]
        has_sign = bool(sample.sign and sample.level_is_known)
        is_negative = has_sign and has_turned_negative(images[..., lane], sample.contrast)
        return (
            residual,
            Fit.of_views(sinogram, residual, is_negative),
            bounded[lane] and is_negative,
        )

    # The texture comes from the residual, so it would hide how badly the views are predicted.
    assessed = batch.team.map(assess, batch.lanes)
    add_texture(batch, data_term.views.weights, residuals, images)

    def solution(lane: int) -> list[Solution]:
        plan, (residual, fit, violates_bounds) = batch.plans[lane], assessed[lane]
        found = Solution(
            sinograms[lane],
            plan,
            images[..., lane] * signs[lane],
            residual,
            fit,
            plan.lam,
            changes=convergence[lane].changes,
            converged=convergence[lane].converged,
            is_empty=not signs[lane],
            is_bounded=bool(bounded[lane]),
            violates_bounds=bool(violates_bounds),
            # The forward model holds the sample's blur, so the image is sharper than the sample.
            remaining_blur=sample_of(plan).blur_variance - c.PRIORS[plan.ndim].widening,
        )
        return [found]

    return batch.team.map(solution, batch.lanes)
