"""``ndim=3`` against SciPy's filters of the true volume."""

import numpy as np
import pytest
from scipy import ndimage
from support import THETA, Rod, distance, error, noisy, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import half_turn

ROD, DENSE = Rod(), half_turn(80)
SCAN, VOLUME, DENSE_SCAN = ROD.scan(), ROD.volume(), ROD.scan(DENSE, 0)
LINEAR = ["gradient", "gradient_slice", "gradient_row", "gradient_col", "log"]


def solve(scan, theta=THETA, center=None, **options):
    return tfr.reconstruct(scan, theta, center, ndim=3, projector="simd", **options)


def test_few_views_give_every_feature_from_one_solve():
    features, record = [*LINEAR, "gradient_magnitude"], []
    for feature, result in zip(features, solve(SCAN, feature=features, record=record), strict=True):
        assert error(result, truth_3d(VOLUME, feature)) < 0.1, feature
    assert [one.slice for one in record] == list(range(ROD.rows))
    assert len({(one.lam, one.num_iter, one.noise) for one in record}) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [("fbp", 0.12), ("l1", 0.45), ("tv", 0.25)])
def test_the_other_methods_filter_the_views_in_both_directions(method, limit):
    features = ["gradient_slice", "gradient_row", "log", "gaussian"]
    results = solve(DENSE_SCAN, DENSE, feature=features, method=method)
    for feature, result in zip(features, results, strict=True):
        assert error(result, truth_3d(VOLUME, feature)) < limit, feature


def test_coupling_the_rows_removes_noise():
    scan, expected = ROD.scan(noise=0.05), truth_3d(VOLUME, "gradient_col")
    alone = tfr.reconstruct(scan, THETA, feature="gradient_col", projector="simd")
    smoothed = ndimage.gaussian_filter1d(alone, 1.3, axis=0, mode="nearest")
    assert error(solve(scan, feature="gradient_col"), expected) < 0.9 * error(smoothed, expected)


@pytest.mark.parametrize("method", ["edge", "fbp", "l1", "tv"])
def test_the_first_and_last_rows_are_no_surface(method):
    scan = Rod(rows=8, layer=99, balls=()).scan(DENSE, 0.002)
    across, _, along = solve(scan, DENSE, feature="gradient", method=method)
    assert abs(across).max() < 0.04 * abs(along).max()
    assert distance(along[0], along[4]) < 0.05


@pytest.mark.parametrize("method", ["edge", "fbp"])
@pytest.mark.parametrize("shape", [(3, 3, 3), (4, 2, 5), (1, 3, 3)])
def test_a_users_kernel_is_convolved_as_by_scipy(method, shape):
    kernel = np.random.default_rng(1).random(shape)
    kernel[0, 0] += 1
    kernel[-1, -1] -= kernel.sum() / shape[2]
    kernel = ndimage.convolve(
        np.pad(kernel, [(0, 0), (1, 1), (1, 1)]),
        [[[1, 2, 1], [2, 4, 2], [1, 2, 1]]],
        mode="constant",
    )
    result = solve(DENSE_SCAN, DENSE, feature=kernel, method=method)
    assert error(result, ndimage.convolve(VOLUME, kernel, mode="nearest")) < 0.15


@pytest.mark.parametrize("method", ["edge", "fbp"])
def test_a_users_response_and_a_mixed_derivative(method):
    def response(across, row, column):
        return -across * column * np.exp(-2 * (across**2 + row**2 + column**2))

    expected = ndimage.gaussian_filter(VOLUME, 2, (1, 0, 1), mode="nearest")
    features = [response, tfr.GaussianKernel(2, (1, 0, 1))]
    for result in solve(DENSE_SCAN, DENSE, feature=features, method=method):
        assert error(result, expected) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lowpass", "lowpass_laplacian", "ramlak_laplacian"])
def test_band_limited_features_match_the_filtered_volume(name):
    padded = np.pad(VOLUME, 32, "edge")
    radius = np.sqrt(sum(np.ix_(*((2 * np.pi * np.fft.fftfreq(n)) ** 2 for n in padded.shape))))
    gain = np.clip(1 - radius / (np.pi / 2), 0, 1) if "ramlak" in name else radius <= np.pi / 2
    gain = gain * (-(radius**2) if "laplacian" in name else 1)
    expected = np.fft.ifftn(np.fft.fftn(padded) * gain).real[32:-32, 32:-32, 32:-32]
    assert error(solve(DENSE_SCAN, DENSE, feature=name, bandwidth=0.5), expected) < 0.16


@pytest.mark.parametrize("sinogram_order", [False, True])
def test_filter_sinogram_filters_each_view_as_an_image(sinogram_order):
    given = SCAN.swapaxes(0, 1) if sinogram_order else SCAN
    options = {"ndim": 3, "sigma": 2, "sinogram_order": sinogram_order}
    log, gradient = (
        tfr.filter_sinogram(given, THETA, feature=f, **options) for f in ("log", "gradient")
    )
    if sinogram_order:
        log, gradient = log.swapaxes(0, 1), gradient.swapaxes(1, 2)

    def derivative(*order):
        return ndimage.gaussian_filter(SCAN, (0, 2, 2), (0, *order), mode="nearest", truncate=6)

    assert distance(log, derivative(2, 0) + derivative(0, 2)) < 5e-3
    assert distance(gradient[0], derivative(1, 0)) < 5e-3
    assert distance(gradient[2], derivative(0, 1) * np.cos(THETA)[:, None, None]) < 5e-3


def test_a_missing_wedge():
    theta = half_turn(30, 120)
    assert (
        error(solve(ROD.scan(theta), theta, feature="gradient"), truth_3d(VOLUME, "gradient")) < 0.2
    )


def test_a_flat_layer_is_seen_without_any_air():
    wide = ROD._replace(radius=31)
    result = solve(wide.scan(), feature="gradient")
    assert error(result, truth_3d(wide.volume(), "gradient")) < 0.08


def test_uneven_air_above_the_sample_is_no_overhang():
    haze, record = np.random.default_rng(0).random((len(THETA), 4, 1)) * np.arange(48) / 200, []
    solve(np.concatenate([haze, SCAN], axis=1), num_iter=1, record=record)
    assert {one.grid for one in record} == {(48, 48)}


@pytest.mark.slow
def test_a_sample_that_overhangs_in_some_rows():
    narrow, wide, record = ROD, ROD._replace(radius=31), []
    scan = np.concatenate([narrow.scan()[:, :10], wide.scan()[:, 10:]], axis=1)
    volume = np.concatenate([VOLUME[:10], wide.volume()[10:]])
    assert (
        error(solve(scan, feature="gradient", record=record), truth_3d(volume, "gradient")) < 0.08
    )
    assert [one.truncated for one in record] == [False] * 10 + [True] * 10


@pytest.mark.parametrize(("method", "views"), [("edge", 47), ("fbp", 160)])
def test_a_full_turn_with_the_axis_near_the_end(method, views):
    theta, grid = half_turn(views, 360), {"num_gridx": 48, "num_gridy": 48}
    scan = ROD.scan(theta, 0.002, 6.3, columns=31)
    result = solve(scan, theta, 6.3, feature="gradient", method=method, **grid)
    assert error(result, truth_3d(VOLUME, "gradient")) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "fbp", "l1"])
def test_a_tilted_axis_is_no_slope(method):
    centers, options = (
        np.linspace(22, 26, ROD.rows),
        {"feature": "gradient_slice", "method": method},
    )
    tilted = solve(ROD.scan(DENSE, 0, centers), DENSE, centers, **options)
    assert distance(tilted, solve(DENSE_SCAN, DENSE, **options)) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "fbp", "l1", "tv"])
def test_a_mask_hides_pixels_views_and_a_whole_row(method):
    mask = np.ones(DENSE_SCAN.shape, bool)
    mask[:, :, 20] = mask[7] = mask[:, 3] = mask[11:14, 9:11] = mask[:, 15:17, 30:32] = False
    options, expected = {"feature": "gradient", "method": method}, truth_3d(VOLUME, "gradient")
    masked = solve(np.where(mask, DENSE_SCAN, np.nan), DENSE, mask=mask, **options)
    assert error(masked, expected) < error(solve(DENSE_SCAN, DENSE, **options), expected) + 0.05


def test_masked_rows_end_the_volume_without_a_surface():
    mask = np.ones((ROD.rows, 1), bool)
    mask[:2] = mask[8:12] = False
    result = solve(SCAN, feature="gradient", mask=mask)
    assert not result[:, ~mask[:, 0]].any()
    assert error(result[:, 2:8], truth_3d(VOLUME[2:8], "gradient")) < 0.1


def test_soft_edges_stay_soft():
    scan = ndimage.gaussian_filter(ROD.scan(noise=0), (0, 1.2, 1.2), mode="nearest")
    scan += 0.1 * np.random.default_rng(0).standard_normal(scan.shape)
    assert error(solve(scan, feature="log"), truth_3d(VOLUME, "log", np.hypot(1.3, 1.2))) < 0.12


def test_uneven_rows_of_air_at_an_offset_are_no_overhang():
    scan, record = Rod(rows=10, balls=()).scan(noise=0.001), []
    scan[:, 6:] = np.random.default_rng(0).normal(0, 0.002, scan[:, 6:].shape)
    scan[:, 6:] += np.outer(np.sin(3 * THETA), np.linspace(-0.2, 0.2, 48))[:, None]
    tfr.reconstruct(scan - 30, THETA, ndim=3, num_iter=1, mend=False, record=record)
    assert {one.grid for one in record} == {(48, 48)}


@pytest.mark.slow
def test_noise_leaves_no_specks_in_the_first_and_last_slices():
    theta, shapes = half_turn(90), phantoms.porous(70, 8, 0, [-1, 0.6])
    views = np.repeat(phantoms.sinogram(shapes, theta, 160)[:, None], 14, axis=1)
    edges = tfr.reconstruct(noisy(views, 0.1), theta, feature="canny", ndim=3, projector="simd")
    slopes = ndimage.gaussian_gradient_magnitude(phantoms.image(shapes, 160), 1.3)
    is_far, ends = ~ndimage.binary_dilation(slopes > 0.02), edges[[0, 1, -2, -1]] > 0
    assert (ends & is_far).sum() < 0.01 * ends.sum()
    assert ends.sum(axis=(1, 2)).min() > 0.8 * np.count_nonzero(edges[7])


@pytest.mark.slow
def test_the_smoother_ends_of_a_slab_do_not_sway_the_weight_for_blurred_noise(monkeypatch):
    theta, shapes = half_turn(40), phantoms.porous(60, 14, 0, [-1])
    views = np.repeat(phantoms.sinogram(shapes, theta, 128)[:, None], 16, axis=1)
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=views.shape), (0, 1.5, 1.5)
    )
    views += 0.02 * views.max() * noise / noise.std()
    records = [], []
    for record, weights in zip(records, [(), (0.3, 0.5, 0.8)], strict=True):
        monkeypatch.setattr("tomopy_featrec.methods.edge.constants.END_ROW_WEIGHTS", weights)
        tfr.reconstruct(views, theta, feature="log", ndim=3, projector="simd", record=record)
    assert records[1][8].lam == pytest.approx(records[0][8].lam, rel=0.1)
