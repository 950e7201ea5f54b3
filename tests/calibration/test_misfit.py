"""Views that contradict their geometry get a warning with the cause, and no others do."""

import re
import warnings

import numpy as np
import pytest
from scipy import ndimage
from support import Rod, noisy

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.calibration.geometry import remedies
from tomopy_featrec.calibration.geometry.trials import Trial
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.prepare import find_axis

SIZE, THETA = 80, half_turn(36)
SHAPES = [one._replace(x=one.x + 4, y=one.y - 3) for one in phantoms.porous(29, 6, 2, [-1, 0.7])]


def scan(theta=THETA, shapes=SHAPES, noise=0.005):
    return noisy(phantoms.sinogram(shapes, theta, SIZE), noise)


def complaint(tomo, theta=THETA, center=None, **options):
    """Return why the views do not fit as they are given."""
    with pytest.warns(UserWarning, match="do not fit") as caught:
        tfr.reconstruct(tomo, theta, center, projector="simd", refine=False, **options)
    (message,) = (str(one.message) for one in caught)
    return message


@pytest.mark.slow
@pytest.mark.parametrize("off", [0.5, -0.5, 3, -9])
@pytest.mark.parametrize("theta", [THETA, half_turn(41, 360)], ids=["half turn", "full turn"])
def test_a_wrong_axis_gets_the_right_one(theta, off):
    better = re.search(r"axis is likely at (\S+);", complaint(scan(theta), theta, 40 + off))
    assert float(better[1]) == pytest.approx(40, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("true", "claimed"), [(360, 180), (180, 360), (270, 180)])
def test_a_wrong_range_gets_the_right_one(true, claimed):
    message = complaint(scan(half_turn(37, true)), half_turn(37, claimed))
    assert f"about {true} degrees, not {claimed}" in message


@pytest.mark.slow
def test_noise_does_not_hide_a_full_turn_that_is_called_a_half_turn():
    shapes = [
        one._replace(x=one.x + 9, y=one.y - 7) for one in phantoms.porous(65, 8, 4, [-1, 0.7])
    ]
    tomo, theta = noisy(phantoms.sinogram(shapes, half_turn(72, 360), 192), 0.02), half_turn(72)
    assert "about 360 degrees" in complaint(tomo, theta, find_axis(tomo, theta).center)


@pytest.mark.slow
def test_binning_does_not_hide_a_wrong_range_in_a_round_sample_with_fine_pores():
    rng = np.random.default_rng(1)
    places = rng.uniform(-110, 110, (40, 2))
    pores = [phantoms.Ellipse(x, y, 3, 3, 0, -1) for x, y in places]
    tomo = phantoms.sinogram([phantoms.Ellipse(0, 0, 170, 170), *pores], half_turn(60, 360), 384)
    assert "about 360 degrees" in complaint(noisy(tomo, 0.003), half_turn(60))


@pytest.mark.slow
@pytest.mark.parametrize("radius", [3, 12])
@pytest.mark.parametrize("theta", [half_turn(24), half_turn(60), half_turn(41, 360)], ids=len)
@pytest.mark.filterwarnings("error")
def test_a_bubble_in_water_is_not_blamed_on_the_angles(theta, radius):
    shapes = [phantoms.Ellipse(0, 0, 50, 50), phantoms.Ellipse(10, 6, radius, radius, 0, -3)]
    record, tomo = [], noisy(phantoms.sinogram(shapes, theta, 128), 0.003)
    tfr.reconstruct(tomo, theta, projector="simd", record=record)
    assert not record[0].bounded


@pytest.mark.parametrize("columns", [4, 5])
def test_aligning_a_trial_of_few_columns_leaves_it_a_share_of_its_loss(columns):
    trial = Trial(scan().reshape(36, columns, -1).mean(axis=2), THETA, columns / 2)
    assert 0.5 < remedies.alignment(trial, rounds=1).freedom < 1


@pytest.mark.slow
def test_the_advice_is_the_same_on_any_number_of_cores():
    assert len({complaint(scan(), THETA, 43, ncore=cores) for cores in (1, 5)}) == 1


@pytest.mark.slow
def test_jitter():
    shifts = np.random.default_rng(0).normal(0, 1.2, len(THETA))
    shaken = [
        ndimage.shift(view, s, mode="nearest") for view, s in zip(scan(), shifts, strict=True)
    ]
    assert "jitter" in complaint(np.array(shaken))


@pytest.mark.slow
def test_slight_jitter_on_a_wide_detector():
    shapes, rng = phantoms.porous(180, 30, 2, [-1, 0.7]), np.random.default_rng(0)
    views = [phantoms.sinogram(shapes, [angle], 400, rng.normal(200, 0.7))[0] for angle in THETA]
    assert "jitter" in complaint(noisy(np.array(views), 0.001))


@pytest.mark.slow
def test_views_out_of_order():
    assert "another order" in complaint(np.random.default_rng(0).permutation(scan()))


@pytest.mark.slow
def test_a_horizontal_axis():
    rod = Rod(rows=40, size=40, radius=9, layer=22, balls=((8, 11, 4, 5, 2), (30, -6, -11, 5, 2)))
    assert "horizontal" in complaint(rod.scan(THETA).swapaxes(1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "l1", "tv"])
def test_every_iterative_method_reports_its_misfit(method):
    record, options = [], {"feature": "log", "method": method}
    tfr.reconstruct(scan(), THETA, record=record, projector="simd", **options)
    complaint(scan(2 * THETA), record=record, **options)
    assert 0 < 1.5 * record[0].misfit < record[1].misfit


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_fbp_and_air_have_no_misfit():
    record = []
    tfr.reconstruct(scan(), THETA, method="fbp", record=record)
    tfr.reconstruct(np.random.default_rng(0).normal(size=(36, SIZE)), THETA, record=record)
    assert [one.misfit for one in record] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
@pytest.mark.parametrize("theta", [THETA, half_turn(8), half_turn(30, 60)], ids=len)
@pytest.mark.parametrize("radius", [30, 55])
def test_a_sound_scan_gets_no_warning(radius, theta, noise):
    record, tomo = [], scan(theta, phantoms.porous(radius, 12, 5, [-1, 0.5]), noise)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tfr.reconstruct(tomo, theta, SIZE / 2, projector="simd", record=record)
    assert record[0].misfit < 1.3 or record[0].truncated


@pytest.mark.slow
def test_a_slip_of_the_stage_is_no_wrong_axis():
    views = scan()
    views[12:] = np.roll(views[12:], 2, axis=1)
    assert "--align" in complaint(views, center=find_axis(views, THETA).center)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [29, 52], ids=["whole", "truncated"])
def test_a_tilt_series_in_two_branches(radius):
    theta, shapes = half_turn(36, 140), phantoms.porous(radius, radius // 3, 2, [-1, 0.7])
    views = scan(theta, [one._replace(x=one.x + 4, y=one.y - 3) for one in shapes])
    assert "another order" in complaint(np.r_[views[18::-1], views[19:]], theta)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [THETA, half_turn(36, 130)], ids=["half turn", "wedge"])
@pytest.mark.parametrize("radius", [30, 52], ids=["whole", "truncated"])
def test_a_sample_that_changes_gets_a_warning_without_a_cause(radius, theta):
    before, after = (
        scan(theta, phantoms.porous(radius, radius // 3, seed, [-1])) for seed in (1, 2)
    )
    assert "no other axis" in complaint(
        np.where(np.arange(36)[:, None] // 12 % 2, before, after), theta
    )


@pytest.mark.parametrize("method", ["edge", "fbp"])
@pytest.mark.parametrize(
    "theta",
    [np.arange(36) * np.deg2rad(111.2461), half_turn(101, 1080)],
    ids=["golden", "three turns"],
)
@pytest.mark.filterwarnings("error")
def test_angles_that_keep_growing_are_not_taken_for_degrees(theta, method):
    result, folded = (
        tfr.reconstruct(scan(theta), angles, method=method)
        for angles in (theta, theta % (2 * np.pi))
    )
    np.testing.assert_allclose(result, folded, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "center"), [(360, 111.5), (180, None)])
def test_the_seed_gets_no_false_advice_and_no_approval(shared_data, degrees, center):
    """It absorbs its own fluorescence, so its opposite views differ."""
    views, theta = np.load(shared_data / "seed.npy"), np.linspace(0, np.deg2rad(degrees), 73)
    assert "no other axis" in complaint(views, theta, center or find_axis(views, theta).center)


@pytest.mark.parametrize(
    "theta",
    [half_turn(10), half_turn(29), np.sort(THETA * 0.7 + 0.01 * np.sin(9 * THETA))],
    ids=len,
)
def test_degrees_get_their_warning_from_few_and_noisy_views(theta):
    with pytest.warns(UserWarning, match="looks like degrees"):
        tfr.reconstruct(scan(theta, noise=0.03), np.rad2deg(theta), method="fbp", refine=False)
    with pytest.warns(UserWarning, match="degrees"):
        found = tfr.calibrate(scan(theta, noise=0.03), np.rad2deg(theta), method="fbp")
    assert found.angle_factor in (1, pytest.approx(np.pi / 180))


@pytest.mark.slow
@pytest.mark.parametrize("columns", [slice(None), slice(64, 192)], ids=["whole", "cropped"])
def test_the_diffraction_of_a_measured_needle_is_no_misfit(shared_data, columns):
    views = np.load(shared_data / "needle/aligned.npy")[::4, 140:142, columns]
    theta = np.deg2rad(np.loadtxt(shared_data / "needle/HAADF.rawtlt"))[::4]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert tfr.reconstruct(views, theta, projector="simd").any()
