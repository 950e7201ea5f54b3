"""Reconstruct the image f under a prior on its gradient. The features are filtered from it later.

The method minimises

    1/2 |A f - y|²_W  +  λ Σ w |∇f|  +  Σ |∇f along the edge|²,

where A is the forward model, W weights the residual along the detector, and the weights w and the
directions of the edges are refitted to f as it goes. In a volume ∇ also runs across the slices.

The image that comes back is not that minimiser itself:

- The iteration stops at a planned count, and its weight eases down on the way (``schedule``).
- For most of the way f is kept to one sign, and away from where the rays saw air (``support``).
- A sample that is far wider than the detector is first solved in coarse pixels (``outside``).
- Close views are merged (``merging``), and likely stripes are taken off the residual.
- Faults that the residual reveals are left out on the way (``mending``).
- The steps of a time series are solved together, with a prior over time too (``series``).
- Afterwards staircases are smoothed, and texture is put back from the residual (``finish``).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...features.kernels import Kernel
from ...machine.devices import Array
from ...machine.lanes import lanes_first
from ...operators.plan import Plan
from ...preprocess.sinogram.misfit import Fit
from ...preprocess.sinogram.sinogram import Sinogram
from ..batch import Batch, Solution
from ..solver.fista import Convergence
from . import constants as c
from .data_term import EdgeDataTerm
from .finish import add_texture, smooth_staircases
from .iteration import bounded_lanes, iterated
from .mending import as_measured
from .planning import sample_of
from .support import undershoot
from .views import signs_of


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each lane's image, which serves all kernels."""
    return solve_together([batch], kernels)[0]


def solve_together(
    batches: Sequence[Batch], kernels: Sequence[Kernel]
) -> list[list[list[Solution]]]:
    """Return the images of each time step of a series. The batches differ only in their views."""
    # A step without views would come between its neighbours, so it is left to itself.
    steps = [k for k, batch in enumerate(batches) if signs_of(batch).any()]
    lanes = _lanes_to_solve([batches[k] for k in steps])
    solved: dict[tuple[int, int], Solution] = {}
    for lane in sorted({*batches[0].lanes} - {*lanes}):
        for done in range(batches[0].plans[lane].iterations):
            batches[0].report(lane, done + 1, 0.0, 0.0)  # a user's callback hears of every slice
    if steps:
        ends, convergence = iterated([batches[k].only(lanes) for k in steps])
        for end in ends[1:]:  # the stripes are then those of each lane's own last images
            end.data_term.residual(end.images)
        for step, end in zip(steps, ends, strict=True):
            solutions = _finished(*end, convergence)
            solved |= {(step, lane): own for lane, own in zip(lanes, solutions, strict=True)}
    return [
        [[solved.get((step, lane)) or _of_air(batch, lane)] for lane in batch.lanes]
        for step, batch in enumerate(batches)
    ]


def _lanes_to_solve(batches: Sequence[Batch]) -> list[int]:
    """Leave out the slices that hold only air. In a slab, those near the sample bound it."""
    if not batches:
        return []
    plan, has_sample = batches[0].plans[0], np.any([signs_of(own) for own in batches], axis=0)
    lanes = np.flatnonzero(has_sample).tolist()
    if plan.ndim == 2:
        return lanes
    return list(batches[0].lanes[max(0, lanes[0] - c.AIR_ROWS) : lanes[-1] + 1 + c.AIR_ROWS])


def _of_air(batch: Batch, lane: int) -> Solution:
    """Without data to fit, no iteration moves an image from zero."""
    plan, changes = batch.plans[lane], (0.0,) * batch.plans[lane].iterations
    image = np.broadcast_to(np.float32(0), (batch.grid.rows, batch.grid.columns))
    return _solution(batch.sinograms[lane], plan, image, Convergence(changes), is_empty=True)


def _solution(
    sinogram: Sinogram, plan: Plan, image: Array, convergence: Convergence, **found: Any
) -> Solution:
    # The forward model holds the sample's blur, so the image is sharper than the sample.
    blur = sample_of(plan).blur_variance - c.PRIORS[plan.ndim].widening
    return Solution(
        sinogram, plan, image, lam=plan.lam, remaining_blur=blur, **vars(convergence), **found
    )


def _finished(
    batch: Batch, data_term: EdgeDataTerm, images: Array, convergence: Sequence[Convergence]
) -> list[Solution]:
    signs, bounded, team = signs_of(batch), bounded_lanes(batch), batch.team
    device = team.device
    smooth_staircases(batch, images)
    residuals, slices = device.get(data_term.residual(images)), lanes_first(images, team)

    # A lane beyond the slices repeats the nearest, so that no filter finds an edge where they end.
    nearest = np.clip(np.subtract(batch.lanes, batch.slices.start), 0, len(slices) - 1).tolist()
    each = [slices[k] for k in nearest]  # here, as the helpers' threads have no GPU of their own

    def assess(lane: int) -> tuple[Sinogram, dict[str, Any]]:
        sample = sample_of(batch.plans[lane])
        sinogram, residual = as_measured(batch, data_term, residuals, lane, signs[lane])
        if residual is None:
            return sinogram, {"is_empty": True}
        has_sign = bool(sample.sign and sample.level_is_known)
        depth = undershoot(each[lane], sample.contrast, device) if has_sign else 0.0
        is_negative = depth > c.SIGN_VIOLATION
        has_rays = sinogram.used_views.any() or not batch.grid.crosses_rows
        return sinogram, {
            "residual": residual,
            "fit": Fit.of_views(sinogram, residual, is_negative) if has_rays else None,
            "is_bounded": bool(bounded[lane]),
            "violates_bounds": bool(bounded[lane] and is_negative),
            "undershoot": depth,
        }

    # The texture comes from the residual, so it would hide how badly the views are predicted.
    assessed = team.map(assess, batch.lanes)
    add_texture(batch, data_term.views.weights, residuals, images)
    images *= device.put(signs[batch.slices])
    lanes_first(images, team, out=slices)
    return [
        _solution(
            sinogram,
            batch.plans[lane],
            each[lane],
            convergence[nearest[lane]],
            device=device,
            **found,
        )
        for lane, (sinogram, found) in enumerate(assessed)
    ]
