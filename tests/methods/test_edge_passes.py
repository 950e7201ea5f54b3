"""The compiled passes of the edge method, against dense algebra and SciPy."""

from contextlib import closing
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize
from support import filled

from tomopy_featrec.machine.memory import aligned_zeros
from tomopy_featrec.machine.packs import PACK
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge import constants
from tomopy_featrec.methods.edge.prior import EdgePrior
from tomopy_featrec.methods.edge.proximal import Penalty, Primal, proximal_map
from tomopy_featrec.methods.edge.stencils import Axes
from tomopy_featrec.methods.edge.weighting import weigh_views


@given(bins=st.integers(1, 30), slices=st.integers(1, 19), seed=st.integers(0, 9))
def test_the_weighting_compares_rays_in_pairs(bins, slices, seed):
    rng = np.random.default_rng(seed)
    residual, weights = (filled(rng.random((1, bins, slices))) for _ in range(2))
    decay, gain = filled(rng.uniform(0.3, 0.95, (2, slices))), filled(rng.random((2, slices)))
    levels = filled(rng.random((1, slices)))
    apart = abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    kernel = np.einsum("kz,kzij->ijz", gain, decay[..., None, None] ** apart)
    r, t = residual[0].copy(), weights[0]
    expected = (kernel * t[:, None] * t * (r[:, None] - r)).sum(1)
    weigh_views(0, 1, aligned_zeros((PACK * bins,)), residual, weights, (decay, gain, levels))
    np.testing.assert_allclose(residual[0], expected + t * levels, atol=1e-5)


AXES = [Axes((26, 4, 3), 2), Axes((26, 4, 3), 3), Axes((26, 3, 3, 2), 3), Axes((26, 3, 2, 3), 4)]


def dense_gradient(axes):
    """Return the matrix ``(axes, corners, voxels)``: a difference along one, means along others."""
    differences = [np.diff(np.eye(n), axis=0) for n in axes.shape]
    means = [
        abs(d) / 2 if k < axes.coupled else np.eye(len(d) + 1) for k, d in enumerate(differences)
    ]
    return np.stack(
        [
            reduce(np.kron, [*means[:k], differences[k], *means[k + 1 :]])
            for k in range(axes.coupled)
        ]
    )


@pytest.mark.parametrize("axes", AXES, ids=str)
@pytest.mark.parametrize("threads", [1, 2])
def test_the_proximal_map_minimises_total_variation(axes, threads):
    given, weight = np.random.default_rng(0).random(axes.shape), 0.15
    gradient = dense_gradient(axes)

    def objective(image):
        slopes = gradient @ image
        length = np.sqrt((slopes**2).sum(0) + 1e-9)
        pull = np.einsum("kij,ki->j", gradient, slopes / length)
        away = image - given.ravel()
        return away @ away / 2 + weight * length.sum(), away + weight * pull

    best = optimize.minimize(objective, given.ravel(), jac=True, method="L-BFGS-B", tol=1e-12)

    def zeros():
        return aligned_zeros((given.size,), sum(axes.strides))

    weights, row = aligned_zeros(axes.shape), given[0].size
    weights[(slice(-1),) * axes.coupled] = 1
    primal = Primal(filled(given.ravel()), zeros(), filled([-np.inf] * row), zeros())
    penalty = Penalty(filled([weight] * row), weights.ravel(), (zeros(),) * axes.coupled)
    dual = tuple(zeros() for _ in range(axes.coupled))
    with closing(Team(threads)) as team:
        for _ in range(150):
            proximal_map(axes, primal, penalty, dual, 5, 0.45, team, axes.spans(np.inf))
    np.testing.assert_allclose(primal.image, best.x, atol=5e-3)


def test_within_a_radius_every_voxel_keeps_all_its_corners():
    """A voxel that had lost some would keep its noise, and show as a speck on the rim."""
    axes, given = Axes((21, 24, 4), 3), np.random.default_rng(0).random((21, 24, 4))
    prior = EdgePrior(axes, np.ones(4), np.full(4, 99), np.zeros(4), Team())
    image, zeros = aligned_zeros(axes.shape), aligned_zeros(axes.shape)
    prior.reweight(zeros, np.zeros(4), np.zeros(4))
    prior.proximal_step(filled(given), zeros, np.full(4, 9), np.zeros(4), image, 8)
    is_solved, is_updated = (
        image.any(axis=2),
        np.any(prior._dual, axis=0).reshape(axes.shape).any(axis=2),
    )
    assert 180 < is_solved.sum() < 250
    touched = ndimage.maximum_filter(is_solved, 2, origin=-1)
    assert is_updated[touched].all()


@pytest.mark.parametrize(
    "axes", [Axes((12, 11, 5), 2), Axes((12, 11, 9), 3), Axes((9, 8, 6, 5), 4)]
)
def test_reweighting_follows_the_blurred_gradient_and_its_structure_tensor(axes, monkeypatch):
    count, lanes, rng = axes.coupled, axes.flat_shape[2], np.random.default_rng(0)
    tuned = constants.PRIORS[3]
    monkeypatch.setattr(constants, "PRIORS", {count: tuned})
    ramp = np.tensordot(rng.uniform(0.5, 1, count), np.indices(axes.shape)[:count], 1)
    image = filled(ramp + 0.3 * rng.random(axes.shape))
    prior = EdgePrior(axes, np.ones(lanes), np.full(lanes, 99), np.zeros(lanes), Team())
    prior.reweight(image, np.zeros(lanes), np.ones(lanes))

    def on_corners(axis):
        values = np.diff(image.astype(float), axis=axis)
        for other in set(range(count)) - {axis}:
            values = np.delete(values, -1, other) + np.diff(values, axis=other) / 2
        return values

    def blurred(values, width):
        for axis in range(count):
            mode = "constant" if axis < 2 else "reflect"
            values = ndimage.gaussian_filter1d(values, width, axis, mode=mode, radius=3)
        return values

    slopes, corners = np.stack([*map(on_corners, range(count))]), (slice(-1),) * count
    length = blurred(np.linalg.norm(slopes, axis=0), tuned.edge_width)
    weights = prior._weights.reshape(axes.shape)[corners]
    np.testing.assert_allclose(weights, 1 / (1 + length / tuned.edge_slope), rtol=1e-4)
    tensor = np.array([[blurred(a * b, tuned.direction_width) for a in slopes] for b in slopes])
    main = np.linalg.eigh(np.moveaxis(tensor, (0, 1), (-2, -1)))[1][..., -1]
    normals = np.stack([part.reshape(axes.shape)[corners] for part in prior._normals], -1)
    cosines = abs((normals * main).sum(-1)) / np.linalg.norm(normals, axis=-1)
    assert cosines.min() > 0.9999
