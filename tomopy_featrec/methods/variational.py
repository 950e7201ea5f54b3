"""The paper's model, solved once for each kernel.

``l1`` minimises  1/2 |R h - u * y|² + mu views |∇h|² + lam λ₀ |h|₁,
``tv`` minimises  1/2 |R h - u * y|² + lam λ₀ TV(h),
over the measured rays. At the weight λ₀ the solution is zero.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..features.kernels import Kernel
from ..sinogram.fit import Fit
from ..solver.fista import Stopping, fista
from ..solver.penalties import TotalVariation, along_row, descend_and_shrink, vanishing_tv_weight
from .batch import Batch, Outcome, ProximalMap, Solve
from .weights import automatic_l1, automatic_tv, slope_noise

_USUAL_ITERATIONS = 50
_UNTIL_CONVERGED = Stopping(least=10, most=500, tolerance=1e-3)


class _Problem:
    """The data term, the H1 term and the l1 term, and then any further proximal map."""

    def __init__(self, batch: Batch, kernel: Kernel) -> None:
        self._batch, self._kernel, bins = batch, kernel, batch.geometry.bins
        self._data = batch.stacked(lambda one: one.feature_data(kernel, bins))
        self._known = batch.stacked(lambda one: one.known_feature_rays(kernel, bins))
        self._residual = self._known * self._data
        self.correlation = batch.new_images()
        batch.projector.adjoint(self._residual, self.correlation)
        self.further: Callable[[np.ndarray], None] | None = None

    def set_weights(self, l1: np.ndarray, h1: np.ndarray) -> np.ndarray:
        """Set each slice's absolute weights, and return the step that is safe with them."""
        # R has no negative entry, so the largest row sum of RᵀR bounds its eigenvalues.
        sums = self._batch.new_images()
        sums[:] = 1
        self._batch.projector.forward(sums, self._residual)
        self._batch.projector.adjoint(self._residual * self._known, sums)
        step = 1 / (np.maximum(sums.max(axis=0).max(axis=0), 1) + 16 * h1)
        self._weights = [along_row(w, sums.shape[1]) for w in (step, 2 * step * h1, step * l1)]
        return step

    def step(self, iteration: int, current: np.ndarray, ahead: np.ndarray, out: np.ndarray) -> None:
        # It is not known beforehand when this will have converged.
        self._batch.moved(
            iteration / (self._batch.tuning.num_iter or iteration + _USUAL_ITERATIONS)
        )
        point, result = ahead.reshape(ahead.shape[:3]), out.reshape(out.shape[:3])
        self._batch.projector.forward(point, self._residual)
        self._residual -= self._data
        self._residual *= self._known
        self._batch.projector.adjoint(self._residual, result)
        self._batch.team.share(descend_and_shrink, len(point), point, result, *self._weights)
        if self.further is not None:
            self.further(result)

    def fits(self, images: np.ndarray) -> list[Fit]:
        """Return how well each slice predicts its filtered views."""
        self._batch.projector.forward(images, self._residual)

        def fit(index: int) -> Fit:
            arrays = self._data[..., index], self._residual[..., index], self._known[..., index] > 0
            sinogram = self._batch.sinograms[index]
            return Fit.of(*arrays, sinogram.theta, slope_noise(sinogram, self._kernel))

        return self._batch.team.map(fit, range(images.shape[2]))


def solve_l1(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return each kernel's map under the l1 and H1 penalties."""
    return _for_each_kernel(batch, kernels, _set_up_l1)


def solve_tv(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return each kernel's map under TV, or under the user's proximal map."""
    return _for_each_kernel(batch, kernels, _set_up_tv)


_Weights = list[tuple[float, float | None]]


def _set_up_l1(batch: Batch, kernel: Kernel, problem: _Problem) -> _Weights:
    vanishing, chosen = _largest(problem.correlation), []
    for sinogram, largest in zip(batch.sinograms, vanishing, strict=True):
        lam, mu = automatic_l1(sinogram, kernel, largest)
        given = batch.tuning.mu
        chosen.append((batch.tuning.weight(lam, sinogram), mu if given is None else given))
    lams, mus = np.array(chosen).T
    problem.set_weights(lams * vanishing, mus * batch.geometry.views)
    return list(chosen)


def _set_up_tv(batch: Batch, kernel: Kernel, problem: _Problem) -> _Weights:
    prox, correlations = batch.tuning.prox, list(np.moveaxis(problem.correlation, 2, 0))
    if prox is None:
        vanishing = np.array(batch.team.map(vanishing_tv_weight, correlations))
    else:
        vanishing = _largest(problem.correlation)
    lams = [
        batch.tuning.weight(automatic_tv(sinogram, kernel, largest), sinogram)
        for sinogram, largest in zip(batch.sinograms, vanishing, strict=True)
    ]
    nothing = np.zeros(len(lams))
    weights = problem.set_weights(nothing, nothing) * lams * vanishing
    if prox is None:
        smooth = TotalVariation(problem.correlation.shape, weights, batch.team)
        problem.further = partial(_total_variation, smooth, np.array(lams) >= 1)
    else:
        scales = [sinogram.scale for sinogram in batch.sinograms]
        problem.further = partial(_users_map, prox, weights, scales)
    return [(lam, None) for lam in lams]


def _for_each_kernel(
    batch: Batch, kernels: Sequence[Kernel], set_up: Callable[[Batch, Kernel, _Problem], _Weights]
) -> list[Outcome]:
    outcomes = [Outcome(one, [], []) for one in batch.sinograms]
    stopping = _UNTIL_CONVERGED.or_exactly(batch.tuning.num_iter)
    for kernel in kernels:
        problem = _Problem(batch, kernel)
        weights = set_up(batch, kernel, problem)
        start = problem.correlation
        start[:] = 0 if batch.starts is None else np.stack(batch.starts, axis=2)
        runs = fista(problem, start.reshape(*start.shape, 1), stopping, batch.team, batch.report)
        fits = problem.fits(np.concatenate([run.solution for run in runs], axis=2, out=start))
        for outcome, run, (lam, mu), fit in zip(outcomes, runs, weights, fits, strict=True):
            outcome.maps.append(run.solution[..., 0])
            outcome.solves.append(
                Solve(run.changes, run.converged, lam, mu, fit if lam < 1 else None)
            )
    return outcomes


def _largest(images: np.ndarray) -> np.ndarray:
    # A little more, so that rounding leaves nothing of the solution at lam = 1.
    return abs(images).max(axis=0).max(axis=0).astype(float) * (1 + 1e-6)


def _total_variation(smooth: TotalVariation, vanishes: np.ndarray, images: np.ndarray) -> None:
    smooth(images)
    # The dual steps would only creep towards this zero.
    images[..., vanishes] = 0


def _users_map(
    prox: ProximalMap, weights: np.ndarray, scales: list[float], images: np.ndarray
) -> None:
    for index, (weight, scale) in enumerate(zip(weights, scales, strict=True)):
        result = np.asarray(prox(images[..., index] * scale, float(weight * scale)))
        if result.shape != images.shape[:2] or not np.isfinite(result).all():
            raise ValueError(
                f"prox(image, weight) must return finite values of the shape {images.shape[:2]}."
            )
        images[..., index] = result / scale
