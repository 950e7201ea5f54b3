"""``Record.error`` against the true error, which exact phantoms give."""

import numpy as np
import pytest
from scipy import ndimage
from support import Rod, distance, error, noisy, truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import half_turn

SIZE, THETA = 96, half_turn(36)
SHAPES = phantoms.porous(42, 12, 8, [-1, 0.6])
SCAN = noisy(phantoms.sinogram(SHAPES, THETA, SIZE), 0.008)


def true_and_estimated(scan, theta=THETA, shapes=SHAPES, feature="log", **options):
    record = []
    result = tfr.reconstruct(
        scan, theta, feature=feature, record=record, projector="simd", **options
    )
    return error(result, truth(phantoms.image(shapes, SIZE), feature)), record[0].error


def assert_close(true, estimated, factor=1.7):
    assert true / factor < estimated < true * factor


@pytest.mark.parametrize("feature", ["log", "gradient"])
@pytest.mark.parametrize(
    ("theta", "noise"),
    [
        (half_turn(12), 0.003),
        (THETA, 0),
        (THETA, 0.01),
        (half_turn(120), 0.06),
        (half_turn(50, 360), 0.01),
    ],
    ids=["few views", "exact", "usual", "dim", "opposite views"],
)
def test_the_estimate_follows_views_and_noise(theta, noise, feature):
    scan = noisy(phantoms.sinogram(SHAPES, theta, SIZE), noise)
    assert_close(*true_and_estimated(scan, theta, feature=feature), factor=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"lam": 0.01}, {"lam": 0.6}, {"num_iter": 4}, {"method": "l1"}, {"method": "tv"}],
    ids=str,
)
def test_the_estimate_follows_the_method_and_its_weight(options):
    assert_close(*true_and_estimated(SCAN, **options))


def test_a_sample_wider_than_the_detector():
    shapes = phantoms.porous(64, 25, 3, [-1, 0.6])
    scan = noisy(phantoms.sinogram(shapes, THETA, SIZE), 0.004)
    assert_close(*true_and_estimated(scan, shapes=shapes), factor=2)


def test_blurred_noise_needs_no_other_estimate():
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=SCAN.shape), 1.5)
    assert_close(*true_and_estimated(phantoms.sinogram(SHAPES, THETA, SIZE) + 3 * noise))


def test_a_volume_has_one_estimate():
    rod, record = Rod(), []
    result = tfr.reconstruct(rod.scan(THETA, 0.02), THETA, feature="log", ndim=3, record=record)
    (estimated,) = {own.error for own in record}
    assert_close(distance(result, truth_3d(rod.volume(), "log")), estimated)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_map_uses_all_views_whether_or_not_its_error_is_asked_for(ndim):
    scan, calls = Rod(rows=4).scan(THETA), [[], []]
    plain, assessed = (
        tfr.reconstruct(
            scan, THETA, ndim=ndim, record=record, callback=lambda *a, to=to: to.append(a)
        )
        for record, to in zip((None, []), calls, strict=True)
    )
    np.testing.assert_array_equal(plain, assessed)
    assert sorted(calls[0]) == sorted(calls[1])


def test_each_slice_and_each_feature_has_its_own():
    stack, record, alone = np.stack([SCAN, noisy(SCAN, 0.04), 0 * SCAN], axis=1), [], []
    tfr.reconstruct(stack, THETA, feature=["log", "gradient", "canny"], record=record)
    tfr.reconstruct(SCAN, THETA, feature="gradient", record=alone)
    log, gradient, canny = record[0].errors
    assert record[0].error == log > gradient == canny == pytest.approx(alone[0].error, rel=1e-3)
    assert record[1].error > 1.5 * log
    assert record[2].error is None


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_where_there_is_nothing_to_estimate_and_where_nothing_is_left():
    record = []
    tfr.reconstruct(SCAN, THETA, method="fbp", record=record)
    tfr.reconstruct(SCAN[[0, 18]], THETA[[0, 18]], record=record)
    tfr.reconstruct(SCAN, THETA, lam=1, record=record)
    assert [own.error for own in record] == [None, None, 1]


def test_a_view_takes_its_twin_out_with_it():
    exact = half_turn(20, 360)
    paired, jittered = (
        true_and_estimated(noisy(phantoms.sinogram(SHAPES, theta, SIZE), 0.002), theta)[1]
        for theta in (exact, exact + np.random.default_rng(0).normal(0, 5e-4, 20))
    )
    assert jittered > 0.7 * paired


def test_a_view_along_a_flat_face_does_not_stand_for_other_directions():
    shapes, theta = [phantoms.Ellipse(0, 0, 42, 3), phantoms.Ellipse(5, 20, 9, 9)], half_turn(40)
    scan = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.003)
    assert_close(*true_and_estimated(scan, theta, shapes, "gradient"), factor=2)


def test_stripes_that_were_mended_do_not_count():
    stripes = np.random.default_rng(0).normal(0, 4, SIZE) * (np.arange(SIZE) % 11 == 8)
    assert_close(*true_and_estimated(SCAN + stripes))


def test_a_start_value_that_has_seen_all_views_does_not_flatter_the_estimate():
    start = tfr.reconstruct(SCAN, THETA, feature="log", method="l1")
    assert_close(*true_and_estimated(SCAN, method="l1", init=start, num_iter=10))


@pytest.mark.parametrize("degrees", [40, 60])
def test_a_short_arc_counts_what_lies_in_the_wedge(degrees):
    theta = half_turn(36, degrees)
    assert_close(*true_and_estimated(noisy(phantoms.sinogram(SHAPES, theta, SIZE), 0.005), theta))
