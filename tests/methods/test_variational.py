"""``l1`` and ``tv`` against independent solvers and optimality conditions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize
from support import IMAGE, SINOGRAM, THETA, astra_matrix, distance, error, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.solver.fista import Schedule, fista

N, ANGLES = 16, phantoms.half_turn(9)
SMALL = phantoms.sinogram([phantoms.Ellipse(1, 0, 4, 2.5, 0.4)], ANGLES, N)
R = astra_matrix(ANGLES, N)
DATA = tfr.filter_sinogram(SMALL, ANGLES, feature="log").ravel().astype(float)
DIFFERENCE = np.diff(np.eye(N), axis=0)
GRADIENT = np.vstack([np.kron(DIFFERENCE, np.eye(N)), np.kron(np.eye(N), DIFFERENCE)])


def solve_l1(**options):
    return (
        tfr.reconstruct(SMALL, ANGLES, feature="log", method="l1", **options).ravel().astype(float)
    )


@pytest.mark.parametrize(("lam", "mu"), [(0.05, 0), (0, 0.1), (0.02, 0.03), (0, 0)])
def test_l1_reaches_the_minimum_that_lbfgs_finds(lam, mu):
    weight, smoothing = lam * abs(R.T @ DATA).max(), mu * len(ANGLES)

    def objective(parts):  # h is its positive part less its negative part
        h = parts[: N * N] - parts[N * N :]
        residual, slope = R @ h - DATA, GRADIENT @ h
        derivative = R.T @ residual + 2 * smoothing * GRADIENT.T @ slope
        value = residual @ residual / 2 + smoothing * slope @ slope + weight * parts.sum()
        return value, np.concatenate([derivative, -derivative]) + weight

    best = optimize.minimize(
        objective, np.zeros(2 * N * N), jac=True, bounds=[(0, None)] * 2 * N * N, tol=1e-12,
        method="L-BFGS-B", options={"maxiter": 2000},
    )  # fmt: skip
    ours = solve_l1(lam=lam, mu=mu, num_iter=2000)
    value, _ = objective(np.concatenate([ours.clip(0), (-ours).clip(0)]))
    assert value == pytest.approx(best.fun, abs=1e-4 * (DATA @ DATA))
    if mu:
        assert distance(ours, best.x[: N * N] - best.x[N * N :]) < 2e-3


def test_the_stopping_rule_ends_near_the_optimum():
    record = []
    stopped = solve_l1(record=record)
    assert record[0].converged
    assert distance(stopped, solve_l1(num_iter=2000)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.01, 0.3])
def test_tv_agrees_with_a_primal_dual_solver(lam):
    data = tfr.filter_sinogram(SMALL, ANGLES, feature="gaussian").ravel()
    embed = np.eye(N + 2)[:, 1:-1]
    step, keep = np.diff(embed, axis=0), embed[:-1]
    gradient = np.stack([np.kron(step, keep), np.kron(keep, step)])
    flat = gradient.reshape(-1, N * N)
    weight = lam * np.hypot(*gradient @ np.linalg.solve(flat.T @ flat, R.T @ data)).max()
    inverse = np.linalg.inv(np.eye(N * N) + 0.02 * R.T @ R)
    h, dual = np.zeros(N * N), np.zeros(gradient.shape[:2])
    for _ in range(1500 if lam < 0.1 else 8000):
        h, previous = inverse @ (h + 0.02 * (R.T @ data - flat.T @ dual.ravel())), h
        dual += 6 * gradient @ (2 * h - previous)
        dual /= np.maximum(1, np.hypot(*dual) / weight)
    ours = tfr.reconstruct(SMALL, ANGLES, feature="gaussian", method="tv", lam=lam, num_iter=1500)
    assert distance(ours.ravel(), h) < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["gaussian", "gradient_row"])
def test_a_heavier_weight_of_tv_only_shrinks_the_map(feature):
    data, options = noisy(SINOGRAM, 0.05), {"feature": feature, "method": "tv", "projector": "simd"}
    sizes = [
        np.linalg.norm(tfr.reconstruct(data, THETA, lam=lam, **options))
        for lam in (0.03, 0.1, 0.3, 0.5)
    ]
    assert np.linalg.norm(truth(IMAGE, feature)) > sizes[0] > sizes[1] > sizes[2] > sizes[3] > 0


def test_a_soft_threshold_as_the_users_map_gives_l1():
    def shrink(image, weight):
        return np.sign(image) * np.maximum(abs(image) - weight, 0)

    own = tfr.reconstruct(SMALL, ANGLES, feature="log", prox=shrink, lam=0.1, num_iter=60)
    assert distance(own.ravel(), solve_l1(lam=0.1, mu=0, num_iter=60)) < 1e-4


@pytest.mark.parametrize(("method", "below"), [("l1", 0.97), ("edge", 0.9), ("tv", 0.3)])
@pytest.mark.filterwarnings("ignore:.*is empty")  # l1 leaves only a few pixels at 0.97
def test_lam_is_a_fraction_of_the_weight_that_gives_zero(method, below):
    options = {"feature": "gaussian" if method == "tv" else "log", "method": method}
    with pytest.warns(UserWarning, match="is empty.*lam=1 "):
        assert not tfr.reconstruct(SINOGRAM, THETA, lam=1, **options).any()
    assert tfr.reconstruct(SINOGRAM, THETA, lam=below, **options).any()


def test_weights_mean_the_same_for_any_number_of_views():
    options = {"feature": "log", "method": "l1", "lam": 0.05, "mu": 0.2, "num_iter": 60}
    twice = tfr.reconstruct(np.tile(SINOGRAM, (2, 1)), np.tile(THETA, 2), **options)
    assert distance(twice, tfr.reconstruct(SINOGRAM, THETA, **options)) < 1e-3


def test_a_start_value_is_used():
    solution = solve_l1(num_iter=500)
    assert distance(solve_l1(num_iter=1, init=solution.reshape(1, N, N)), solution) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.02, 0.1])
@pytest.mark.parametrize(
    ("method", "feature"), [("l1", "log"), ("l1", "gradient"), ("tv", "gaussian")]
)
def test_default_weights_beat_fbp(method, feature, noise):
    theta = phantoms.half_turn(20)
    data = noisy(phantoms.sinogram(phantoms.pebble(128), theta, 128), noise)
    expected = truth(phantoms.image(phantoms.pebble(128), 128), feature)
    ours, fbp = (
        tfr.reconstruct(data, theta, feature=feature, method=one) for one in (method, "fbp")
    )
    assert error(ours, expected) < 0.8 * error(fbp, expected)


@pytest.mark.parametrize("momentum_limit", [None, lambda iteration: np.array([0.8])])
def test_fista_with_restarts_or_a_capped_momentum_beats_plain_descent(momentum_limit):
    curvatures = np.linspace(0.03, 3, 64, dtype=np.float32).reshape(8, 8, 1)
    data_term = SimpleNamespace(
        curvature=lambda iteration: np.array([3.0]),
        descent=lambda iteration, image, step, out: np.copyto(out, step * curvatures * (image - 1)),
    )
    no_prior = SimpleNamespace(curvature=0, update=lambda *_: None, proximal_step=np.subtract)
    start, schedule = np.zeros_like(curvatures), Schedule(100, 100, 0, momentum_limit)
    solution, _ = fista(data_term, no_prior, start, schedule, Team(), lambda *_: None)
    np.testing.assert_allclose(solution, 1, atol=0.01)  # plain descent is 0.37 short
