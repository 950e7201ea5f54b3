import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import THETA, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse

DISCS = [Ellipse(0, 0, 26, 26), Ellipse(4, -3, 10, 10, 0, 0.2)]
IMAGE = phantoms.image(DISCS, 64)
DETECTORS = [(tfr.canny, "gradient"), (tfr.zero_crossings, "log")]


def assert_outlines(edges, discs):
    row, column = np.indices(edges.shape) - 31.5
    off = [abs(np.hypot(column - disc.x, -row - disc.y) - disc.a) for disc in discs]
    assert np.min(off, axis=0)[edges].max() < 1.1
    for disc, gap in zip(discs, off, strict=True):
        assert ndimage.distance_transform_edt(~edges)[gap < 0.3].max() < 1.5
        assert (edges & (gap < 1.1)).sum() < 8.5 * disc.a  # one pixel thick


@pytest.mark.parametrize(("detect", "feature"), DETECTORS)
@given(scale=st.floats(1e-9, 1e9))
def test_strong_and_faint_outlines_at_any_scale(detect, feature, scale):
    assert_outlines(detect(truth(IMAGE, feature) * scale), DISCS)


@pytest.mark.parametrize("feature", ["canny", "log_edges"])
def test_one_call_gives_edges(feature):
    edges = tfr.reconstruct(
        noisy(phantoms.sinogram(DISCS, THETA, 64), 0.003), THETA, feature=feature
    )
    assert edges.dtype == np.float32
    assert set(np.unique(edges)) == {0, 1}
    assert_outlines(edges[0] > 0, DISCS)


def test_absolute_thresholds_drop_the_faint_outline():
    assert_outlines(tfr.canny(truth(IMAGE, "gradient"), 0.1, 0.2), DISCS[:1])
    assert_outlines(tfr.zero_crossings(truth(IMAGE, "log"), 0.06), DISCS[:1])
    data = phantoms.sinogram(DISCS, THETA, 64)
    assert_outlines(tfr.reconstruct(data, THETA, feature="canny", high=0.2)[0] > 0, DISCS[:1])


def test_hysteresis_follows_a_fading_edge_only_from_a_strong_part():
    gradient = np.zeros((2, 40, 40))
    gradient[1, :, 10], gradient[1, :, 30] = np.linspace(1, 0.3, 40), 0.5
    assert np.flatnonzero(tfr.canny(gradient, 0.2, 0.8).sum(axis=0) == 40).tolist() == [10]


@pytest.mark.parametrize(("detect", "feature"), DETECTORS)
def test_an_edge_between_two_pixels_is_one_pixel_wide(detect, feature):
    step = np.repeat([[0.0] * 16 + [1.0] * 16], 32, axis=0)
    assert (detect(truth(step, feature)).sum(axis=1) == 1).all()


@pytest.mark.parametrize(("detect", "feature"), DETECTORS)
def test_each_slice_of_a_stack_has_its_own_threshold(detect, feature):
    slices = [IMAGE, 1e-4 * IMAGE, np.random.default_rng(0).normal(size=IMAGE.shape), 0 * IMAGE]
    edges = detect(np.stack([truth(one, feature) for one in slices], axis=-3))
    assert edges.dtype == bool
    assert edges[1].sum() == pytest.approx(edges[0].sum(), abs=8)
    assert not edges[2:].any()


@pytest.mark.parametrize("method", ["edge", "l1", "tv", "fbp"])
@pytest.mark.filterwarnings("ignore:.*is empty")
def test_air_and_noise_have_no_edges(method):
    air = 0.05 + 0.01 * np.random.default_rng(1).normal(size=(len(THETA), 4, 64))
    air[:, 0] = 0
    assert not np.any(tfr.reconstruct(air, THETA, feature=["canny", "log_edges"], method=method))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tfr.canny(IMAGE), "both components"),
        (lambda: tfr.canny(np.zeros((2, 4, 4)), 2, 1), "Swap"),
        (lambda: tfr.zero_crossings(IMAGE * np.nan), "NaN"),
        (lambda: tfr.zero_crossings(IMAGE, -1), "threshold"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_air_has_no_edges_when_the_detector_blurs_its_noise():
    air = np.random.default_rng(2).normal(size=(40, 3, 128))
    air[7, :, 50] = 15  # and a zinger
    assert not tfr.reconstruct(
        ndimage.gaussian_filter1d(air, 0.7), phantoms.half_turn(40), feature="canny"
    ).any()


def share_found(edges, shapes, size):
    """Return the share of the outlines that is found, and that of the edges which is false."""
    outline = (
        np.hypot(*np.gradient(phantoms.image([own._replace(density=1) for own in shapes], size)))
        > 0.3
    )
    beside, near = (ndimage.distance_transform_edt(~own) <= 2 for own in (outline, edges > 0))
    return near[outline].mean(), (~beside)[edges > 0].mean()


@pytest.mark.parametrize("feature", ["canny", "log_edges"])
def test_a_dense_grain_hides_no_pore(feature):
    shapes, theta = (
        [*phantoms.porous(42, 8, 5, [-1]), Ellipse(0, 0, 3, 3, 0, 25)],
        phantoms.half_turn(60),
    )
    scan = noisy(phantoms.sinogram(shapes, theta, 96), 0.001)
    found, false = share_found(tfr.reconstruct(scan, theta, feature=feature)[0], shapes, 96)
    assert found > 0.95
    assert false < 0.02


def test_a_faint_inclusion_shows_in_a_clean_scan_but_noise_does_not_in_a_noisy_one():
    shapes, theta = [Ellipse(0, 0, 42, 40), Ellipse(10, 5, 12, 9, 0, 0.07)], phantoms.half_turn(60)
    clean, dim = (
        tfr.reconstruct(noisy(phantoms.sinogram(shapes, theta, 96), noise), theta, feature="canny")[
            0
        ]
        for noise in (0.001, 0.05)
    )
    assert share_found(clean, shapes, 96) == (1, 0)
    assert share_found(dim, shapes, 96)[1] == 0


def test_shading_has_no_edges():
    shapes, theta = (
        [Ellipse(0, 0, 44, 42), Ellipse(-4, 3, 34, 30, 1, 0.5, 1.5)],
        phantoms.half_turn(40),
    )
    edges = tfr.reconstruct(
        noisy(phantoms.sinogram(shapes, theta, 96), 0.003), theta, feature="canny"
    )
    assert share_found(edges[0], shapes[:1], 96) == (1, 0)


@pytest.mark.parametrize("radius", [46, 99], ids=["in air", "filling the field"])
def test_a_dense_foam_has_edges_contours_and_regions(radius):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 1.7)
    foam = (field > 0) * (np.hypot(*np.indices(field.shape) - 47.5) < radius) * 1.0
    gradient, walls = truth(foam, "gradient", 1), np.hypot(*np.gradient(foam)) > 0
    assert (ndimage.distance_transform_edt(~tfr.canny(gradient)) <= 1.5)[walls].mean() > 0.95
    assert sum(map(len, tfr.contours(gradient))) > 0.5 * walls.sum()
    assert tfr.regions(gradient).max() > 10


@given(seed=st.integers(0, 999), sigma=st.floats(0.8, 3), size=st.sampled_from([48, 96, 160]))
def test_a_map_of_noise_has_no_edges(seed, sigma, size):
    sigma = min(sigma, size / 45)  # a smaller map holds too few ripples to tell noise from a foam
    noise = np.random.default_rng(seed).normal(size=(size, size))
    assert not tfr.canny(truth(noise, "gradient", sigma)).any()
    assert not tfr.zero_crossings(truth(noise, "log", sigma)).any()


def test_a_circular_mask_does_not_turn_noise_into_a_foam():
    noise = truth(np.random.default_rng(0).normal(size=(96, 96)), "gradient")
    assert not tfr.canny(noise * (np.hypot(*np.indices((96, 96)) - 47.5) <= 48)).any()


def test_a_ripple_beside_a_strong_edge_is_none_but_a_faint_edge_may_pass_there():
    rod, inclusion = Ellipse(0, 0, 40, 40), Ellipse(24, 0, 11, 11, 0, 0.08)
    ripple = Ellipse(-34.5, 0, 1, 5, 0, 0.15)
    gradient = truth(phantoms.image([rod, inclusion, ripple], 96), "gradient")
    assert share_found(tfr.canny(gradient), [rod, inclusion], 96) == (pytest.approx(1, abs=0.02), 0)
    assert all(line[:, 1].max() > 48 for line in tfr.contours(gradient))
    assert any(line[:, 1].max() < 48 for line in tfr.contours(gradient, high=0.01))
