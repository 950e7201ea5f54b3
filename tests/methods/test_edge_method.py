"""The default method, at its defaults, on easy and hard scans."""

import numpy as np
import pytest
from scipy import ndimage
from support import IMAGE, SINOGRAM, SIZE, THETA, distance, error, filled, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.machine.team import Team
from tomopy_featrec.methods.edge import constants
from tomopy_featrec.methods.edge.gaussian import blur
from tomopy_featrec.phantoms import Ellipse, half_turn


def gradient_error(shapes, theta, columns=SIZE, center=None, noise=0.002, grid=None, **options):
    data = noisy(phantoms.sinogram(shapes, theta, columns, center), noise)
    grid = grid or columns
    result = tfr.reconstruct(
        data, theta, center, feature="gradient", num_gridx=grid, num_gridy=grid, projector="simd",
        **options,
    )  # fmt: skip
    return error(result, truth(phantoms.image(shapes, grid), "gradient"))


@pytest.mark.parametrize("feature", ["gradient", "gradient_magnitude", "gradient_col", "log"])
def test_few_exact_views_give_the_feature(feature):
    assert error(tfr.reconstruct(SINOGRAM, THETA, feature=feature), truth(IMAGE, feature)) < 0.08


@pytest.mark.parametrize(
    ("views", "noise", "limit"),
    [(12, 0, 0.12), (12, 0.1, 0.8), (60, 0.03, 0.3), (400, 0, 0.04), (400, 0.1, 0.35)],
)
def test_views_and_noise(views, noise, limit):
    assert gradient_error(phantoms.pebble(SIZE), half_turn(views), noise=noise) < limit


@pytest.mark.parametrize(
    ("columns", "center", "grid"), [(65, None, 65), (64, 30.3, 64), (67, 35.5, 30)]
)
def test_widths_centres_and_a_grid_smaller_than_the_sample(columns, center, grid):
    assert gradient_error(phantoms.pebble(SIZE), THETA, columns, center, grid=grid) < 0.1


def test_missing_wedge():
    assert gradient_error(phantoms.pebble(SIZE), half_turn(40, 120)) < 0.25


@pytest.mark.parametrize("pores", [0, 25])
def test_an_overhanging_sample_is_detected(pores):
    record, shapes = [], [*phantoms.porous(45, pores, 1, [-1]), Ellipse(3, 5, 9, 6)]
    assert gradient_error(shapes, half_turn(32), record=record) < 0.2
    assert record[0].truncated
    assert record[0].grid[0] >= 1.5 * SIZE


@pytest.mark.parametrize("method", ["edge", "fbp"])
@pytest.mark.parametrize("center", [6.3, 35])
def test_a_full_turn_with_the_axis_near_the_end_has_no_seam(method, center):
    theta = half_turn(61 if method == "edge" else 240, 360)
    assert gradient_error(phantoms.pebble(SIZE), theta, 40, center, grid=SIZE, method=method) < 0.12


def test_smooth_shading_survives():
    shapes = [Ellipse(0, 0, 28, 26, 0, 1, 2), Ellipse(8, 5, 7, 5, 0, 0.3)]
    assert gradient_error(shapes, THETA) < 0.1


@pytest.mark.parametrize("method", ["edge", "l1", "tv", "fbp"])
def test_a_mask_hides_dead_columns_and_bad_views(method):
    options = {"feature": "gradient", "method": method}
    broken, mask = SINOGRAM.copy(), np.ones(SINOGRAM.shape, bool)
    mask[:, [0, 20, 41]] = mask[7] = False
    broken[:, [0, 20, 41]], broken[7] = np.nan, 1e9
    expected = truth(IMAGE, "gradient")
    clean = error(tfr.reconstruct(SINOGRAM, THETA, **options), expected)
    assert error(tfr.reconstruct(broken, THETA, mask=mask, **options), expected) < clean + 0.06


@pytest.mark.parametrize(
    ("method", "feature"), [("edge", "log"), ("l1", "log"), (None, "gaussian"), ("fbp", "gaussian")]
)
def test_neither_scale_nor_air_offset_matters(method, feature):
    data = noisy(SINOGRAM, 0.005).astype(float)
    plain = tfr.reconstruct(data, THETA, feature=feature, method=method)
    for scale, offset in ((1e-12, 0), (1e12, 0), (1, 7), (-1, 0)):
        result = tfr.reconstruct(data * scale + offset, THETA, feature=feature, method=method)
        assert distance(result / scale, plain) < 5e-3


def test_several_features_come_from_one_solve():
    record, wanted = [], [("gradient", 1.3), ("log", 1.3), ("log", 2.5), ("canny", 2)]
    features, sigmas = zip(*wanted, strict=True)
    results = tfr.reconstruct(SINOGRAM, THETA, feature=features, sigma=sigmas, record=record)
    assert len(record) == 1
    for result, (feature, sigma) in zip(results, wanted, strict=True):
        assert (
            distance(result, tfr.reconstruct(SINOGRAM, THETA, feature=feature, sigma=sigma)) < 1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "l1", "tv"])
def test_the_record_says_what_was_chosen(method):
    record, options = [], {"feature": "log", "method": method, "projector": "simd"}
    tfr.reconstruct(noisy(SINOGRAM, 0.002), THETA, record=record, **options)
    data = noisy(SINOGRAM, 0.03)
    result = tfr.reconstruct(data, THETA, record=record, **options)
    tfr.reconstruct(data, THETA, record=record, strength=0.5, **options)
    loud = record[1]
    weights = [one.lam / (1 - one.lam) if method == "edge" else one.lam for one in record]
    assert weights[0] < weights[1] == pytest.approx(2 * weights[2])
    assert loud.noise == pytest.approx(0.03 * SINOGRAM.max(), rel=0.15)
    again = tfr.reconstruct(
        data, THETA, lam=loud.lam, mu=loud.mu, num_iter=loud.num_iter, **options
    )
    np.testing.assert_array_equal(again, result)


def test_the_batch_blur_is_a_gaussian():
    batch = filled(np.random.default_rng(0).random((20, 17, 3, 2)))
    blurred = np.empty_like(batch)
    blur(batch, 2, blurred, Team())
    expected = ndimage.gaussian_filter(batch, (2, 2, 0, 0), mode="constant", truncate=2.5)
    np.testing.assert_allclose(blurred, expected, atol=1e-6)


def test_a_sample_that_all_but_fills_the_detector_is_whole():
    record, shapes = [], [Ellipse(0, 0, 30.9, 30.9), Ellipse(3, 5, 9, 6)]
    assert gradient_error(shapes, THETA, record=record) < 0.1
    assert not record[0].truncated


@pytest.mark.parametrize("radius", [3, 4, 5])
def test_sharp_grains_of_one_size_are_not_taken_for_blurred_ones(radius):
    grains = [Ellipse(x, y, radius, radius) for x, y in ((-8, 5), (9, -6))]
    assert gradient_error([Ellipse(0, 0, 41, 37, 0.3), *grains], THETA, noise=0.005) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize(
    "theta", [half_turn(750), half_turn(401, 360), half_turn(200, 120)], ids=len
)
@pytest.mark.parametrize("projector", ["simd", "astra"])
def test_merging_many_views_costs_no_accuracy(theta, projector, monkeypatch):
    data = noisy(phantoms.sinogram(phantoms.pebble(SIZE), theta, SIZE), 0.02)
    options = {
        "feature": "log",
        "projector": projector,
        "mask": np.arange(len(theta))[:, None] % 7 > 0,
    }
    merged = error(tfr.reconstruct(data, theta, **options), truth(IMAGE, "log"))
    monkeypatch.setattr(constants, "MERGED_SHARE", 0)
    plain = error(tfr.reconstruct(data, theta, **options), truth(IMAGE, "log"))
    assert plain != merged < 1.1 * plain


def test_slices_that_leave_the_merged_views_at_different_times_stay_independent():
    theta = half_turn(200)
    exact = phantoms.sinogram(phantoms.pebble(SIZE), theta, SIZE)
    stack = np.stack([exact, noisy(exact, 0.1)], axis=1)
    for index, result in enumerate(tfr.reconstruct(stack, theta)):
        np.testing.assert_array_equal(result, tfr.reconstruct(stack[:, index], theta)[0])


def test_masking_views_is_as_good_as_dropping_them():
    theta, shapes = half_turn(60), phantoms.pebble(SIZE)
    masked = gradient_error(shapes, theta, mask=(np.arange(60) < 40)[:, None])
    assert masked < 1.3 * gradient_error(shapes, theta[:40])


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [Ellipse(0, 0, 2, 2), Ellipse(9, 4, 1.5, 1.5), Ellipse(0, 0, 30, 30, 0, 1, 1)]
)
def test_a_sample_in_heavy_noise_is_not_taken_for_air(shape):
    assert tfr.reconstruct(noisy(phantoms.sinogram([shape], THETA, SIZE), 0.12), THETA).any()
