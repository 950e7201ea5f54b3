"""Lines, surfaces and regions against the shapes that they come from."""

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import regionprops
from support import ball_scan, noisy, truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features.measure import surfaces
from tomopy_featrec.phantoms import Ellipse

BALLS = (19.3, 22.2, 21.7, 15, 1), (11.6, 46.4, 42.1, 6, 1), (21.4, 20.3, 23.1, 7, -1)


@pytest.fixture(scope="module")
def gradient():
    theta = phantoms.half_turn(36)
    scan = noisy(ball_scan(BALLS, theta, 40, 64), 0.005)
    return tfr.reconstruct(scan, theta, feature="gradient", ndim=3, projector="simd")


def slopes(*shapes, size=64, sigma=1.3):
    return truth(phantoms.image(shapes, size), "gradient", sigma)


def test_spheres_from_36_views_have_their_radii(gradient):
    mesh = tfr.surfaces(gradient)
    misses = np.array([np.linalg.norm(mesh.vertices - b[:3], axis=1) - b[3] for b in BALLS])
    nearest = abs(misses).argmin(axis=0)
    for index, miss in enumerate(misses):
        assert abs(miss[nearest == index].mean()) < 0.05
        assert miss[nearest == index].std() < 0.1
    solid = trimesh.Trimesh(mesh.vertices, mesh.faces)
    assert (solid.is_watertight, solid.body_count) == (True, 3)
    # The faces' turn gives the pore a negative volume.
    assert solid.volume == pytest.approx(4 / 3 * np.pi * (15**3 + 6**3 - 7**3), rel=0.01)
    step = 1 / (1.3 * np.sqrt(2 * np.pi))
    assert np.median(mesh.strength[nearest == 0]) == pytest.approx(step, rel=0.05)
    assert mesh.visibility is None


def test_regions_have_the_volumes_of_the_spheres(gradient):
    volumes = sorted(one.area for one in regionprops(tfr.regions(gradient)))
    assert volumes == pytest.approx(4 / 3 * np.pi * np.array([6**3, 7**3, 15**3 - 7**3]), rel=0.05)


def test_blocks_are_welded_into_the_same_mesh(gradient, monkeypatch):
    def triangles(height):
        monkeypatch.setattr(surfaces, "_BLOCK_SLICES", (height, height))
        mesh = tfr.surfaces(gradient)
        return len(mesh.vertices), np.sort(mesh.vertices[mesh.faces].sum(axis=1), axis=0)

    (count, whole), (other_count, cut) = triangles(100), triangles(3)
    assert count == other_count
    np.testing.assert_allclose(cut, whole, atol=1e-4)


def test_hysteresis_runs_through_the_blocks():
    disc = phantoms.image([Ellipse(0, 0, 8, 8)], 32)
    slopes = truth_3d(np.linspace(1, 0.3, 80)[:, None, None] * disc, "gradient")
    peak = np.hypot.reduce(slopes).max()
    assert tfr.surfaces(slopes, 0.2 * peak, 0.9 * peak).vertices[:, 0].max() == 79
    assert 30 < tfr.surfaces(slopes, 0.6 * peak, 0.9 * peak).vertices[:, 0].max() < 55
    with pytest.warns(UserWarning, match="mesh is empty"):
        assert tfr.surfaces(slopes, 0.2 * peak, 1.1 * peak).faces.shape == (0, 3)


@given(st.floats(5, 24), st.floats(-1, 1), st.floats(1, 1.8), st.sampled_from([-1e-20, 1, 1e20]))
def test_a_circle_is_one_closed_line_without_bias(radius, x, sigma, scale):
    field = scale * slopes(Ellipse(x, 0, radius, radius), sigma=sigma).astype(float)
    [line], [strength] = tfr.contours(field, return_strength=True)
    miss = np.hypot(*(line - [31.5, 31.5 + x]).T) - radius
    assert abs(miss.mean()) < 0.03
    assert miss.std() < 0.05
    np.testing.assert_array_equal(line[0], line[-1])
    assert strength == pytest.approx(np.hypot(*field).max(), rel=0.06)


def test_lines_are_thresholded_as_canny_is():
    field = slopes(Ellipse(-15, 0, 9, 9), Ellipse(15, 0, 9, 9, density=0.05))
    for high, count in ((None, 2), (0.1, 1), (1, 0)):
        lines = tfr.contours(field[:, None], high=high)
        assert len(lines) == count
        edges = np.argwhere(tfr.canny(field, high=high))
        assert all(abs(line[:, None] - edges).max(2).min(1).max() <= 1 for line in lines)


def test_a_fading_edge_is_one_open_line():
    fade = np.clip(np.linspace(-1, 2, 64), 0.01, 1)[::-1, None]
    for turned in (fade, fade[::-1]):
        field = truth(phantoms.image([Ellipse(0, 0, 25, 25)], 64) * turned, "gradient")
        [line] = tfr.contours(field, 0.1, 0.2)
        assert np.linalg.norm(line[0] - line[-1]) > 30


def test_there_is_no_edge_between_two_that_rise_alike():
    assert len(tfr.contours(slopes(Ellipse(0, 0, 20, 20), Ellipse(0, 0, 15, 15)))) == 2


def test_an_edge_exactly_on_the_voxels_stays_whole():
    steps = np.zeros((20, 20, 20))
    steps[5:16, 5:16, 5:16] = 0.5
    steps[6:15, 6:15, 6:15] = 1
    mesh = tfr.surfaces(truth_3d(steps, "gradient"))
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).is_watertight


def test_parts_stay_apart_where_three_meet():
    image = np.zeros((64, 64))
    image[12:52, 12:32], image[12:52, 32:52] = 1, 1.6
    labels = tfr.regions(truth(image, "gradient"))
    assert [one.area for one in regionprops(labels)] == pytest.approx([800, 800], rel=0.03)


def test_thin_walls_are_one_part_and_small_pores_are_their_own():
    pores = [Ellipse(x, y, 8, 8, density=-1) for x in (-10, 10) for y in (-10, 10)]
    labels = tfr.regions(slopes(Ellipse(0, 0, 26, 26), *pores, Ellipse(0, 0, 2.6, 2.6, density=-1)))
    areas = sorted(one.area for one in regionprops(labels))
    assert areas[1:] == pytest.approx(np.pi * np.array([64] * 4 + [26**2 - 256 - 2.6**2]), rel=0.05)
    assert areas[0] == pytest.approx(np.pi * 2.6**2, abs=8)


def test_a_stack_numbers_its_regions_through():
    labels = tfr.regions(np.stack([slopes(Ellipse(0, 0, 9, 9))] * 2, axis=1))
    assert labels[:, 32, 32].tolist() == [1, 2]
    assert not labels[:, 0].any()


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("shape", [(12, 30, 30), (1, 1, 5), (0, 4, 4)])
def test_nothing_and_noise_give_empty_results_and_a_warning(shape, level):
    field = level * np.random.default_rng(0).normal(size=(3, *shape))
    with pytest.warns(UserWarning, match="mesh is empty"):
        assert tfr.surfaces(field, theta=[0, 1]).visibility.shape == (0,)
    for own in (field, field[1:]):
        with pytest.warns(UserWarning, match="no region"):
            assert not tfr.regions(own).any()
    assert all(tfr.contours(one[1:]) == [] for one in field.swapaxes(0, 1))


@pytest.mark.parametrize(
    ("function", "shape", "message"),
    [
        (tfr.contours, (2, 5, 9, 9), r"gradient\[:, k\]"),
        (tfr.surfaces, (2, 5, 9, 9), "ndim=3"),
        (tfr.regions, (5, 9, 9), "feature='gradient'"),
    ],
)
def test_a_wrong_shape_gets_a_remedy(function, shape, message):
    with pytest.raises(ValueError, match=message):
        function(np.ones(shape))


def test_a_dense_foam_is_not_taken_for_noise():
    shapes = phantoms.porous(44, 60, 1, [-1])
    assert (
        len(tfr.contours(slopes(*shapes, size=96, sigma=1.6))) >= len(shapes) - 1
    )  # its least pore


@pytest.mark.parametrize(("thickness", "radius"), [(6, 17), (8, 40)])
def test_each_thin_layer_is_found_and_labelled(thickness, radius):
    layers = 1 + np.arange(5 * thickness) // thickness % 2
    volume = layers[:, None, None] * phantoms.image([Ellipse(0, 0, radius, radius)], 48)
    labels = tfr.regions(truth_3d(volume, "gradient"))
    assert np.unique(labels[thickness // 2 :: thickness, 24, 24]).size == 5


def test_a_coating_as_thin_as_the_blur_leaves_no_specks():
    distance = np.hypot(*(np.indices((60, 80)) - np.reshape([30, 40], (2, 1, 1))))
    assert tfr.regions(truth(1.0 * (distance < 18) + (distance < 15), "gradient")).max() <= 2
