"""The compiled passes of the edge method, against dense algebra and SciPy."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize
from support import noisy

from tomopy_featrec import phantoms
from tomopy_featrec.machine.memory import aligned_zeros
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.batch import Batch, Tuning
from tomopy_featrec.methods.edge.data import EdgeData
from tomopy_featrec.methods.edge.descent import descend
from tomopy_featrec.methods.edge.evidence import Evidence
from tomopy_featrec.methods.edge.weighting import weigh_views
from tomopy_featrec.projectors.base import Geometry
from tomopy_featrec.projectors.simd import SimdProjector
from tomopy_featrec.sinogram.slices import Sinogram
from tomopy_featrec.sinogram.spectrum import edge_variance, spectrum_of


def filled(values, margin=0):
    array = aligned_zeros(np.shape(values), margin)
    array[:] = values
    return array


@given(bins=st.integers(1, 30), slices=st.integers(1, 19), seed=st.integers(0, 9))
def test_the_weighting_compares_rays_in_pairs(bins, slices, seed):
    rng = np.random.default_rng(seed)
    residual, trust = (filled(rng.random((1, bins, slices))) for _ in range(2))
    decay, gain = np.float32([0.6, 0.9]), filled(rng.random((2, slices)))
    levels = filled(rng.random((1, slices)))
    apart = abs(np.subtract.outer(np.arange(bins), np.arange(bins)))
    kernel = np.einsum("kz,kij->ijz", gain, decay[:, None, None] ** apart)
    r, t = residual[0].copy(), trust[0]
    expected = (kernel * t[:, None] * t * (r[:, None] - r)).sum(1)
    weigh_views(0, 1, aligned_zeros((8 * bins,)), residual, trust, decay, gain, levels)
    np.testing.assert_allclose(residual[0], expected + t * levels, atol=1e-5)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_proximal_map_minimises_total_variation(coupled, threads):
    shape, weight = (26, 4, 3), 0.15
    given = np.random.default_rng(0).random(shape)
    axes = range(3 if coupled else 2)
    differences = [np.diff(np.eye(n), axis=0) for n in shape]
    means = [abs(differences[k]) / 2 if k in axes else np.eye(shape[k]) for k in range(3)]
    parts = [[differences[k] if k == axis else means[k] for k in range(3)] for axis in axes]
    gradient = np.stack([np.kron(np.kron(a, b), c) for a, b, c in parts])

    def objective(image):
        slopes = gradient @ image
        length = np.sqrt((slopes**2).sum(0) + 1e-9)
        pull = np.einsum("kij,ki->j", gradient, slopes / length)
        away = image - given.ravel()
        return away @ away / 2 + weight * length.sum(), away + weight * pull

    best = optimize.minimize(objective, given.ravel(), jac=True, method="L-BFGS-B", tol=1e-12)

    def zeros():
        return aligned_zeros((given.size,), 20)

    weights, image, dual = aligned_zeros(shape), zeros(), (zeros(), zeros(), zeros())
    weights[:-1, :-1, : 2 if coupled else 3] = 1
    primal = filled(given.ravel()), zeros(), filled([-np.inf] * 12), image
    penalty = filled([weight] * 12), weights.ravel(), (zeros(),) * 3
    with closing(Team(threads)) as team:
        for _ in range(150):
            descend(team, (*shape, coupled), 5, *primal, dual, 0.45, *penalty)
    np.testing.assert_allclose(image, best.x, atol=5e-3)


@given(
    views=st.integers(2, 150),
    degrees=st.floats(20, 360),
    size=st.integers(16, 90),
    clustered=st.booleans(),
    missing=st.floats(0, 0.5),
)
def test_the_step_is_stable_for_any_angles_and_mask(views, degrees, size, clustered, missing):
    rng, theta = np.random.default_rng(views), phantoms.half_turn(views, degrees)
    theta = theta**3 / theta.max() ** 2 if clustered else theta
    measured = rng.random((views, size)) >= missing
    measured[:, 0] = True
    sinogram = Sinogram(np.zeros((views, size)), theta, size / 2, measured)
    projector = SimdProjector(Geometry(tuple(theta), size, size, size + size // 4 * 2), Team())
    batch = Batch([sinogram], projector, Tuning(), print)
    data = EdgeData(batch, [Evidence(1, 0, 0, 0, True, views, sinogram.coverage)], np.ones(1))
    image = filled(rng.standard_normal((size, size, 1)))
    for _ in range(25):
        data.slope(image / np.linalg.norm(image), image)
    assert np.linalg.norm(image) < 4 / 3  # beyond which FISTA diverges


@pytest.mark.parametrize(("views", "degrees"), [(12, 180), (77, 154), (90, 180)])
def test_the_step_is_stable_on_a_wide_grid_behind_a_narrow_detector(views, degrees):
    theta = phantoms.half_turn(views, degrees)
    sinogram = Sinogram(np.zeros((views, 256)), theta, 128, np.ones((views, 256), bool))
    projector = SimdProjector(Geometry(tuple(theta), 384, 384, 256), Team())
    batch = Batch([sinogram], projector, Tuning(), print, is_truncated=True)
    data = EdgeData(batch, [Evidence(1, 0, 0.3, 0, True, views, sinogram.coverage)], np.ones(1))
    data.values[:], data.trust[:] = 0, 1
    image = filled(np.random.default_rng(0).standard_normal((384, 384, 1)))
    for _ in range(30):
        data.slope(image / np.linalg.norm(image), image)
    assert np.linalg.norm(image) < 4 / 3


@pytest.mark.parametrize("blur", [0, 0.8, 1.5])
def test_the_spectrum_tells_the_blur(blur):
    exact = phantoms.sinogram(phantoms.porous(90, 40, 1, [-1, 0.5]), phantoms.half_turn(60), 200)
    views = noisy(ndimage.gaussian_filter(exact, (0, blur)), 0.002)
    assert np.sqrt(edge_variance(spectrum_of(views))) == pytest.approx(blur, abs=0.3)
