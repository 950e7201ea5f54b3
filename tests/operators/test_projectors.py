from contextlib import closing

import astra
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SINOGRAM, THETA, distance

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.machine.team import Team
from tomopy_featrec.operators.projectors import PROJECTORS, astra_matrix
from tomopy_featrec.operators.projectors.base import Geometry

MANY, FEW = 10**6, 1  # expected passes: ASTRA's matrix, or ASTRA itself
EVERY = [(name, MANY) for name in ("astra", "astra:line", "astra:strip", "simd", "trapezoid")]
EVERY += [("astra", FEW), ("astra:strip", FEW)]
geometries = st.builds(
    Geometry,
    st.lists(st.floats(-7, 7), min_size=1, max_size=11).map(ViewTable.of),
    st.integers(1, 70),
    st.integers(1, 70),
    st.integers(1, 90),
)


def build(name, geometry, passes=MANY, team=None, cache_bytes=2**30):
    return PROJECTORS[name](geometry, passes, cache_bytes).build(team or Team())


def forward(projector, image):
    shape = projector.geometry.views, projector.geometry.bins, image.shape[2]
    sinogram = np.full(shape, np.nan, np.float32)
    projector.forward(np.ascontiguousarray(image, np.float32), sinogram)
    return sinogram


def adjoint(projector, sinogram):
    shape = projector.geometry.rows, projector.geometry.columns, sinogram.shape[2]
    image = np.full(shape, np.nan, np.float32)
    projector.adjoint(np.ascontiguousarray(sinogram), image)
    return image


def random_pair(geometry, lanes):
    rng = np.random.default_rng(lanes)
    shapes = (geometry.rows, geometry.columns, lanes), (geometry.views, geometry.bins, lanes)
    return [rng.standard_normal(shape, np.float32) for shape in shapes]


@pytest.mark.parametrize(("name", "passes"), EVERY)
@given(geometry=geometries, lanes=st.integers(1, 37))
def test_adjoint(name, passes, geometry, lanes):
    projector, (image, sinogram) = build(name, geometry, passes), random_pair(geometry, lanes)
    projected = forward(projector, image).astype(float)
    mismatch = (projected * sinogram).sum() - (image * adjoint(projector, sinogram)).sum(
        dtype=float
    )
    assert abs(mismatch) <= 1e-4 * (1 + np.linalg.norm(projected))


@pytest.mark.parametrize(("name", "passes"), EVERY)
def test_exact_line_integrals(name, passes):
    shapes = [phantoms.Ellipse(8, -5, 16, 10, 0.5, 1, 2), phantoms.Ellipse(-14, 9, 7, 9, 0, 2, 1)]
    theta = np.linspace(-1, 6, 19)
    projector = build(name, Geometry(ViewTable.of(theta), 51, 64, 77), passes)
    projected = forward(projector, phantoms.image(shapes, 51, 64)[..., None])
    assert distance(projected[..., 0], phantoms.sinogram(shapes, theta, 77)) < 0.02


@pytest.mark.parametrize("name", ["simd", "astra"])
@given(geometry=geometries, lanes=st.integers(1, 16), filled=st.floats(0.002, 1))
def test_the_weights_are_those_of_astras_linear_projector(name, geometry, lanes, filled):
    ours, direct = build(name, geometry), build("astra", geometry, FEW)
    image, sinogram = random_pair(geometry, lanes)
    image *= np.random.default_rng(0).random(image.shape[:2])[..., None] < filled
    np.testing.assert_allclose(forward(ours, image), forward(direct, image), atol=5e-3)
    np.testing.assert_allclose(adjoint(ours, sinogram), adjoint(direct, sinogram), atol=5e-3)


@pytest.mark.parametrize("name", ["simd", "astra", "trapezoid"])
def test_neither_lanes_nor_threads_change_a_bit(name):
    geometry = Geometry(ViewTable.of(THETA), 75, 70, 101)
    image, sinogram = random_pair(geometry, 43)
    with closing(Team(3)) as team:
        together, alone = build(name, geometry, team=team), build(name, geometry)
        for apply, batch in ((forward, image), (adjoint, sinogram)):
            whole = apply(together, batch)
            for lanes in (slice(5, 6), slice(20, 43)):
                np.testing.assert_array_equal(whole[..., lanes], apply(alone, batch[..., lanes]))


@pytest.mark.parametrize("name", ["astra:line", "astra:strip"])
@given(geometry=geometries)
def test_the_other_matrices_are_astras_too(name, geometry):
    ours, direct = build(name, geometry), build(name, geometry, FEW)
    for apply, batch in zip((forward, adjoint), random_pair(geometry, 2), strict=True):
        np.testing.assert_allclose(apply(ours, batch), apply(direct, batch), atol=5e-3)


@pytest.mark.parametrize("name", ["simd", "astra", "trapezoid"])
def test_one_pixel_shows_the_axes(name):
    image = np.zeros((9, 9, 1))
    image[1, 6] = 1  # x = 2, y = 3
    projected = forward(build(name, Geometry(ViewTable((0, np.pi / 2)), 9, 9, 11)), image)
    assert projected[..., 0].argmax(axis=1).tolist() == [5 + 2, 5 + 3]


def test_the_pixel_driven_back_projection_is_exact_on_a_slope():
    image = np.empty((5, 5, 1), np.float32)
    slope = np.arange(-5, 6, dtype=np.float32).reshape(1, 11, 1)
    build("trapezoid", Geometry(ViewTable((0.7,)), 5, 5, 11)).back_project(slope, image)
    row, column = np.indices((5, 5)) - 2
    np.testing.assert_allclose(image[..., 0], column * np.cos(0.7) - row * np.sin(0.7), atol=1e-6)


@pytest.mark.parametrize("method", ["fbp", "l1", "edge"])
@pytest.mark.parametrize(("name", "tolerance"), [("simd", 5e-3), ("trapezoid", 0.12)])
def test_parity_through_a_whole_reconstruction(method, name, tolerance):
    options = {"feature": "gradient", "sigma": 2, "method": method}
    reference = tfr.reconstruct(SINOGRAM, THETA, projector="astra", **options)
    assert (
        distance(tfr.reconstruct(SINOGRAM, THETA, projector=name, **options), reference) < tolerance
    )


def test_the_matrix_is_exported_once_and_the_cache_is_bounded(monkeypatch):
    exports, export = [], astra_matrix.export
    monkeypatch.setattr(astra_matrix, "export", lambda *args: exports.append(1) or export(*args))
    first, second = (Geometry(ViewTable((0.1, angle)), 33, 33, 40) for angle in (1.0, 2.0))
    room = int(1.5 * astra_matrix.matrix_bytes(first, "linear"))
    for geometry, expected in ((first, 1), (first, 1), (second, 2), (first, 3)):
        build("astra", geometry, cache_bytes=room)
        assert len(exports) == expected


def test_auto_leaves_astra_only_when_its_matrix_does_not_fit(caplog):
    record = []
    caplog.set_level("INFO")
    for memory_gb in (1, 0.002):
        tfr.reconstruct(SINOGRAM, THETA, memory_gb=memory_gb, record=record)
        assert ("simd" in caplog.text) == (memory_gb < 1)
    assert [one.projector for one in record] == ["astra", "simd"]


@pytest.mark.skipif(astra.use_cuda(), reason="this machine has a GPU")
def test_cuda_without_a_gpu_is_a_clear_error():
    with pytest.raises(ValueError, match="no CUDA GPU"):
        tfr.reconstruct(SINOGRAM, THETA, projector="astra:cuda")


@pytest.mark.parametrize("name", ["simd", "astra", "astra:line"])
@given(geometry=geometries, radius=st.floats(0, 50))
def test_skipping_the_corners_changes_no_pixel_within_the_radius(name, geometry, radius):
    projector, (image, sinogram) = build(name, geometry), random_pair(geometry, 3)
    projector.adjoint_within(radius, sinogram, image)
    inside = np.hypot(*geometry.coordinates) <= radius
    np.testing.assert_array_equal(image[inside], adjoint(projector, sinogram)[inside])
