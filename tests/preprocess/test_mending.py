"""Each kind of fault costs next to nothing, and what only looks like one survives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import Rod, astra_matrix, distance, error, noisy, truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.preprocess.faults.screening import screen
from tomopy_featrec.preprocess.faults.zingers.in_residual import false_zingers
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram

pytestmark = pytest.mark.filterwarnings("ignore:.*do not fit")  # as unmended views should not

SIZE, THETA = 96, half_turn(42)
SHAPES = [one._replace(x=one.x + 3, y=one.y - 2) for one in phantoms.porous(36, 7, 4, [-1, 0.6])]
CLEAN = noisy(phantoms.sinogram(SHAPES, THETA, SIZE), 0.006)
TOP = CLEAN.max()


def log_error(sinogram, shapes=SHAPES, theta=THETA, **options):
    result = tfr.reconstruct(sinogram, theta, feature="log", projector="simd", **options)
    return error(result, truth(phantoms.image(shapes, SIZE), "log"))


def with_zingers(views, rng, sizes=(0.2, 1.5), widest=5, count=14):
    for view, column in rng.integers(0, views.shape, (count, 2)):
        spot = rng.choice([-1, 1]) * rng.uniform(*sizes) * TOP
        views[view, column : column + rng.integers(1, widest + 1)] += spot


def with_faint_zingers(views, rng):
    with_zingers(views, rng, (0.06, 0.15), 2)


def with_lost_views(views, rng):
    views[5:11], views[30] = 0, 4 * TOP + TOP * rng.normal(size=SIZE)


def with_a_post(views, rng):
    for k in range(3):
        views[20 + k, 30 * k : 30 * k + 34] += 2 * TOP


def with_torn_views(views, rng):
    views[7, 40:], views[25] = np.roll(views[7], 7)[40:], views[2]


def with_drift(views, rng):
    views += TOP * (np.linspace(0, 0.4, len(views)) + 0.05 * rng.normal(size=len(views)))[:, None]


def with_stripes(views, rng):
    views[:, [17, 37, 38, 66, 90]] += TOP * np.array([0.08, -0.05, -0.06, 0.1, -0.07])


def with_every_column_off(views, rng):
    views += 0.008 * TOP * rng.normal(size=SIZE)


def spoilt(spoil):
    views = CLEAN.copy()
    spoil(views, np.random.default_rng(3))
    return views


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "most"),
    [
        (with_zingers, 1.1),
        (with_faint_zingers, 1.15),
        (with_lost_views, 1.35),
        (with_a_post, 1.15),
        (with_torn_views, 1.15),
        (with_stripes, 1.15),
        (with_every_column_off, 1.25),
    ],
)
def test_a_fault_is_mended_unless_that_is_turned_off(spoil, most):
    mended = log_error(spoilt(spoil))
    assert mended < most * log_error(CLEAN)
    assert log_error(spoilt(spoil), mend=False) > 1.1 * mended


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "tv", "fbp"])
def test_a_drifting_level_costs_nothing(method):
    assert log_error(spoilt(with_drift), method=method) < 1.05 * log_error(CLEAN, method=method)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (with_lost_views, {"views": (5, 6, 7, 8, 9, 10, 30)}),
        (with_a_post, {"views": (20, 21, 22)}),
        (with_torn_views, {"views": (7, 25)}),
        (with_stripes, {"views": (), "drift": 0}),
        (with_drift, {"views": (), "drift": pytest.approx(0.5 * TOP, rel=0.3)}),
    ],
)
def test_the_record_says_what_was_mended(spoil, expected):
    record = []
    for sinogram in (spoilt(spoil), CLEAN):
        tfr.reconstruct(sinogram, THETA, record=record)
    assert record[0].mended
    assert {name: getattr(record[0].mended, name) for name in expected} == expected
    assert not record[0].truncated
    assert not record[1].mended


@pytest.mark.slow
@pytest.mark.parametrize(
    "extras",
    [
        [Ellipse(20, 5, 1, 1, 0, 40), Ellipse(-25, -14, 1.5, 1.5, 0, 10)],
        [Ellipse(0, 0, 0.8, 0.8, 0, 15), Ellipse(4, 2, 0.8, 0.8, 0, 10)],
        [Ellipse(0, 0, 44, 44), Ellipse(0, 0, 42.5, 42.5, 0, -1), Ellipse(0, 0, 6, 6)],
        [Ellipse(2, 4, 26, 0.8, 0, 4)],
    ],
    ids=["dense grains", "wires along the axis", "cylinders on the axis", "a foil seen edge-on"],
)
@pytest.mark.parametrize("theta", [THETA, half_turn(16), half_turn(61, 360)], ids=len)
def test_real_things_survive(extras, theta):
    shapes = [*SHAPES[:3], *extras]
    noise = 0.3 * np.random.default_rng(0).standard_normal((theta.size, SIZE))
    sinogram = phantoms.sinogram(shapes, theta, SIZE) + noise
    assert log_error(sinogram, shapes, theta) < 1.12 * log_error(
        sinogram, shapes, theta, mend=False
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "is_mended"), [("fbp", True), ("tv", True), ("l1", False)])
def test_only_l1_takes_the_views_as_they_are(method, is_mended):
    options = {"feature": "gaussian", "method": method, "projector": "simd"}
    views = spoilt(with_zingers)
    result, plain = (tfr.reconstruct(views, THETA, mend=mend, **options) for mend in (None, False))
    if is_mended:
        assert distance(result, tfr.reconstruct(CLEAN, THETA, **options)) < 0.03
    assert np.array_equal(result, plain) != is_mended


def test_a_faulty_slice_does_not_touch_its_neighbours():
    stack = np.stack([CLEAN, spoilt(with_torn_views), spoilt(with_stripes)], axis=1)
    together = tfr.reconstruct(stack, THETA, projector="simd")
    for index, result in enumerate(together):
        alone = tfr.reconstruct(stack[:, index], THETA, projector="simd")
        np.testing.assert_array_equal(result, alone[0])


@pytest.mark.slow
@pytest.mark.parametrize("rod", [Rod(), Rod(radius=31)], ids=["whole", "overhanging"])
def test_a_volume_with_zingers_a_lost_view_and_a_fading_beam(rod):
    theta, rng = half_turn(30), np.random.default_rng(0)
    scan = rod.scan(theta) + np.linspace(0, 8, 30)[:, None, None]
    for view, row, column in rng.integers(0, scan.shape, (40, 3)):
        scan[view, row : row + 2, column : column + 2] -= 30
    scan[11] = 0
    result = tfr.reconstruct(scan, theta, feature="gradient", ndim=3, projector="simd")
    assert error(result, truth_3d(rod.volume(), "gradient")) < 0.08


@given(seed=st.integers(0, 99), scale=st.sampled_from([1e-6, -1, 1e6]))
def test_faults_depend_on_neither_the_scale_nor_the_order_of_the_views(seed, scale):
    views, measured = spoilt(with_zingers), np.ones(CLEAN.shape, bool)
    order = np.random.default_rng(seed).permutation(len(THETA))
    expected = screen(RawSinogram(views, measured, THETA)).left_out[order]
    assert expected.any()
    np.testing.assert_array_equal(
        screen(RawSinogram(scale * views[order], measured, THETA[order])).left_out, expected
    )


@pytest.mark.slow
def test_rays_through_dense_matter_count_less_where_the_counts_tell():
    shapes = [*phantoms.porous(55, 10, 1, [-1, 0.5]), Ellipse(10, -15, 9, 9, 0, 18)]
    light = np.exp(-phantoms.sinogram(shapes, THETA, 128) / 70)[:, None].repeat(4, axis=1)
    natural = -np.log(np.random.default_rng(0).poisson(1e4 * light).clip(0.5) / 1e4)
    expected = np.stack([truth(phantoms.image(shapes, 128), "log")] * 4)
    # At another scale the same numbers no longer show the law of counting.
    weighed, plain = (
        error(tfr.reconstruct(natural * scale, THETA, feature="log") * 70 / scale, expected)
        for scale in (1, 100)
    )
    assert weighed < 0.9 * plain


def test_mend_must_be_true_or_false():
    with pytest.raises(TypeError, match="mend must be True or False"):
        tfr.reconstruct(CLEAN, THETA, mend="no")


@pytest.mark.parametrize("center", [46.7, 49.3, 50.5])
def test_the_air_beside_a_tight_cylinder_is_no_stripe(center):
    theta, record = phantoms.half_turn(30), []
    views = noisy(phantoms.sinogram([phantoms.Ellipse(0, 0, 43, 43)], theta, 96, center), 0.005)
    tfr.reconstruct(views, theta, center, method="fbp", record=record)
    assert not record[0].mended


@pytest.mark.parametrize("method", ["edge", "fbp"])
@pytest.mark.parametrize("radius", [22, 30])
def test_dense_grains_on_a_circle_about_the_axis_are_no_stripe(radius, method):
    turn, theta = np.arange(12) * np.pi / 6, half_turn(48)
    shapes = [
        Ellipse(0, 0, 44, 42),
        *(Ellipse(radius * np.cos(a), radius * np.sin(a), 2, 2, 0, 6) for a in turn),
    ]
    sinogram = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.005)
    mended, plain = (
        log_error(sinogram, shapes, theta, method=method, mend=mend) for mend in (True, False)
    )
    assert mended < 1.03 * plain


def test_a_zinger_beside_a_facet_is_not_taken_back_with_it():
    facet, zinger, suspects = np.zeros((3, 1, 24))
    facet[0, 12:16], zinger[0, 8:10], suspects[0, 8:16] = 50, -60, 1
    views, predicted = facet + zinger, 0.6 * facet
    is_false = false_zingers(suspects > 0, views, predicted, views - predicted, np.ones((1, 24)))
    assert np.flatnonzero((suspects > 0) & ~is_false).tolist() == [8, 9]


def test_a_centred_tube_in_a_half_acquisition_is_no_stripe():
    theta, tube = (
        half_turn(61, 360),
        [Ellipse(0, 0, 42, 42), Ellipse(0, 0, 40, 40, 0, -1), *SHAPES[1:4]],
    )
    views, options = (
        noisy(phantoms.sinogram(tube, theta, 60, 48.0), 0.005),
        {"center": 48, "num_gridx": SIZE, "num_gridy": SIZE},
    )
    assert log_error(views, tube, theta, **options) < 1.2 * log_error(
        views, tube, theta, mend=False, **options
    )


def test_the_inside_of_a_tube_is_not_taken_for_air():
    theta, tube = half_turn(61, 360), [Ellipse(3, 1, 42, 42), Ellipse(3, 1, 37, 37, 0, -1)]
    views = noisy(phantoms.sinogram(tube, theta, 58, 48.0), 0.005)
    assert log_error(views, tube, theta, center=48, num_gridx=SIZE, num_gridy=SIZE) < 0.1


@pytest.mark.slow
def test_a_clean_and_dense_volume_loses_nothing_to_the_offsets_of_its_columns():
    field = ndimage.gaussian_filter(np.random.default_rng(6).normal(size=(8, 64, 64)), 1.8)
    volume, theta = (field > 0) * (np.hypot(*np.indices((64, 64)) - 31.5) < 29) * 1.0, half_turn(26)
    scan = noisy(
        (volume.reshape(8, -1) @ astra_matrix(theta, 64).T).reshape(8, 26, 64).swapaxes(0, 1), 0.001
    )
    mended, plain = (
        error(
            tfr.reconstruct(scan, theta, feature="log", ndim=3, mend=mend), truth_3d(volume, "log")
        )
        for mend in (True, False)
    )
    assert mended < 1.05 * plain


def test_zingers_in_most_of_the_last_views_do_not_vouch_for_each_other():
    views, hit = CLEAN.copy(), np.array([33, 34, 35, 40, 41])
    for view, column in zip(hit, (20, 70, 45, 12, 60), strict=True):
        views[view, column : column + 3] -= TOP
    left_out = screen(RawSinogram(views, np.ones(views.shape, bool), THETA)).left_out
    assert np.flatnonzero(left_out.any(axis=1)).tolist() == hit.tolist()


def test_a_stripe_half_a_pixel_from_the_axis():
    assert log_error(CLEAN + 0.12 * TOP * (np.arange(SIZE) == SIZE // 2)) < 1.2 * log_error(CLEAN)
