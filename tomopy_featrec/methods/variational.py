"""The paper's model, solved once for each kernel.

``l1`` minimises  1/2 |R h - u * y|² + mu views |∇h|² + lam λ₀ |h|₁,
``tv`` minimises  1/2 |R h - u * y|² + lam λ₀ TV(h),
over the measured rays. At the weight λ₀ the solution is zero.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..features.kernels import Kernel
from ..operators.model import forward_model
from ..preprocess.sinogram.feature_data import feature_data, known_feature_rays
from ..preprocess.sinogram.misfit import Fit
from .automatic_weights import automatic_l1, automatic_tv, noise_of_fit
from .batch import Batch, Solution
from .solver.fista import Prior, Schedule, fista
from .solver.least_squares import LeastSquares
from .solver.plug_and_play import UsersPrior
from .solver.sparsity import Sparsity
from .solver.total_variation import TotalVariation, vanishing_tv_weight

_ITERATIONS = 10, 500  # at least and at most
_TOLERANCE = 1e-3  # of the relative change; the solve then ends within 2 % of the optimum
_HALF_WAY = 50  # iterations; the progress bar has to guess how many there will be
_NEXT_TO_NOTHING = 0.01  # of the filtered views; a map that predicts less of them counts as empty


class _Regularisation(NamedTuple):
    prior: Prior
    lams: Sequence[float]
    mus: Sequence[float | None]


# Takes Rᵀ(u * y), to which the weights are related.
_Regulariser = Callable[[Batch, Kernel, np.ndarray], _Regularisation]


def solve_l1(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each kernel's map under the l1 and H1 penalties."""
    return _by_lane([_solve(batch, kernel, _l1) for kernel in kernels])


def solve_tv(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each kernel's map under total variation, or under the user's proximal map."""
    return _by_lane([_solve(batch, kernel, _tv) for kernel in kernels])


def _solve(batch: Batch, kernel: Kernel, regulariser: _Regulariser) -> list[Solution]:
    bins, num_iter = batch.grid.bins, batch.plans[0].tuning.num_iter
    data_term = LeastSquares(
        forward_model(batch.grid, batch.plans, batch.projector_for, batch.team),
        batch.stacked(lambda lane: feature_data(batch.neighbourhood(lane), kernel, bins)),
        batch.stacked(lambda lane: known_feature_rays(batch.neighbourhood(lane), kernel, bins)),
    )
    start, device = batch.new_images(), batch.team.device
    data_term.back_project_data(start)
    prior, lams, mus = regulariser(batch, kernel, device.get(start))
    start[:] = (
        0 if batch.starts is None else device.put(np.stack(batch.starts, axis=2, dtype=np.float32))
    )
    least, most = (num_iter, num_iter) if num_iter else _ITERATIONS
    schedule = Schedule(
        least, most, _TOLERANCE, damps_oscillations=isinstance(prior, TotalVariation)
    )

    def report(lane: int, iteration: int, change: float) -> None:
        batch.report(lane, iteration, change, iteration / (num_iter or iteration + _HALF_WAY))

    maps, convergence = fista(data_term, prior, start, schedule, batch.team, report)
    maps, residuals = device.get(maps), device.get(data_term.residual(maps))

    def solution(lane: int) -> Solution:
        sinogram, known = batch.sinograms[lane], data_term.known[..., lane] > 0
        data, residual = data_term.data[..., lane], residuals[..., lane]
        predicted, noise = data + residual, noise_of_fit(batch.neighbourhood(lane), kernel)
        size, expected = np.linalg.norm(predicted[known]), np.linalg.norm(data[known])
        return Solution(
            sinogram,
            batch.plans[lane],
            maps[..., lane],
            residual,
            Fit.of(data, predicted, known, sinogram.theta, noise) if lams[lane] < 1 else None,
            lams[lane],
            mus[lane],
            convergence[lane].changes,
            convergence[lane].converged,
            is_empty=bool(size <= _NEXT_TO_NOTHING * expected),
        )

    return batch.team.map(solution, batch.lanes)


def _l1(batch: Batch, kernel: Kernel, back_projection: np.ndarray) -> _Regularisation:
    vanishing, given_mu = _largest(back_projection), batch.plans[0].tuning.mu
    automatic = [automatic_l1(batch.sinograms[k], kernel, vanishing[k]) for k in batch.lanes]
    lams = _chosen_lams(batch, [lam for lam, _ in automatic])
    mus = [mu if given_mu is None else given_mu for _, mu in automatic]
    prior = Sparsity(
        batch.grid.columns, vanishing * lams, np.array(mus) * batch.grid.views, batch.team
    )
    return _Regularisation(prior, lams, mus)


def _tv(batch: Batch, kernel: Kernel, back_projection: np.ndarray) -> _Regularisation:
    prox, images = batch.plans[0].tuning.prox, list(np.moveaxis(back_projection, 2, 0))
    if prox is None:
        vanishing = np.array(batch.team.map(vanishing_tv_weight, images))
    else:
        vanishing = _largest(back_projection)
    automatic = [automatic_tv(batch.sinograms[k], kernel, vanishing[k]) for k in batch.lanes]
    lams = _chosen_lams(batch, automatic)
    prior: Prior
    if prox is None:
        vanish = np.array(lams) >= 1
        prior = TotalVariation(back_projection.shape, vanishing * lams, vanish, batch.team)
    else:
        prior = UsersPrior(
            prox,
            vanishing * lams,
            [sinogram.scale for sinogram in batch.sinograms],
            batch.team.device,
        )
    return _Regularisation(prior, lams, [None] * len(lams))


def _chosen_lams(batch: Batch, automatic: Sequence[float]) -> list[float]:
    """Here the weight is proportional to ``lam``, so ``strength`` multiplies that."""
    tuning = batch.plans[0].tuning
    if tuning.lam is not None:
        return [tuning.lam] * len(automatic)
    return [
        1.0 if tuning.skips(sinogram.estimates) else min(1.0, tuning.strength * lam)
        for sinogram, lam in zip(batch.sinograms, automatic, strict=True)
    ]


def _largest(images: np.ndarray) -> np.ndarray:
    # A little more, so that rounding leaves nothing of the solution at lam = 1.
    return abs(images).max(axis=0).max(axis=0).astype(float) * (1 + 1e-6)


def _by_lane(by_kernel: list[list[Solution]]) -> list[list[Solution]]:
    return [list(solutions) for solutions in zip(*by_kernel, strict=True)]
