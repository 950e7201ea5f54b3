"""A call that is told nothing applies the remedy that it finds, and leaves a sound scan alone."""

import numpy as np
import pytest
from made_scans import load, measure, save_exchange
from scipy import ndimage
from support import Rod, distance, noisy, propagated, soft_rod, swept, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.prepare import line_integrals
from tomopy_featrec.preprocess.phase.choice import HARMFUL_FRINGE
from tomopy_featrec.preprocess.phase.fringes import fringe_length
from tomopy_featrec.scans import open_scan

SIZE, THETA = 96, phantoms.half_turn(48)
SHAPES = phantoms.pebble(0.9 * SIZE)
LOG = truth(phantoms.image(SHAPES, SIZE), "log")


def views(theta=THETA, center=None):
    return noisy(phantoms.sinogram(SHAPES, theta, SIZE, center), 0.005)


def shaken(shifts):
    pairs = zip(THETA[:, None], SIZE / 2 + shifts, strict=True)
    return noisy(
        np.vstack([phantoms.sinogram(SHAPES, at, SIZE, axis) for at, axis in pairs]), 0.005
    )


# A move of the whole sample could not be seen, so the jitter holds none.
WHOLE = np.c_[np.cos(THETA), np.sin(THETA), np.ones(THETA.size)]
JITTER = np.random.default_rng(0).normal(size=THETA.size)
JITTER -= WHOLE @ np.linalg.lstsq(WHOLE, JITTER, None)[0]
FAULTS = {  # the views, their stated angles and centre, and a word of what is said
    "half a pixel": (views(center=45.3), THETA, 44.8, "axis"),
    "a pixel": (views(center=50), THETA, 50.9, "axis"),
    "jitter": (shaken(JITTER), THETA, None, "Aligned"),
    "a slip": (shaken(3.0 * (np.arange(48) > 16)), THETA, None, "Aligned"),
    "a shorter arc": (views(0.8 * THETA), THETA, None, "span"),
    "a full turn": (views(2 * phantoms.half_turn(47)), phantoms.half_turn(47), None, "span"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_geometry_is_corrected_and_named_once(fault):
    scan, theta, center, word = FAULTS[fault]
    with pytest.warns(UserWarning, match=f"{word}.*refine=False") as said:
        result = tfr.reconstruct(scan, theta, center, feature="log")[0]
    with pytest.warns(UserWarning, match="do not fit"):
        kept = tfr.reconstruct(scan, theta, center, feature="log", refine=False)[0]
    assert len(said) == 1
    assert distance(result, LOG) < min(0.2, distance(kept, LOG) / 2)


@pytest.mark.parametrize("degrees", [180, 120, 360])
@pytest.mark.parametrize("center", [48, 45.3])
@pytest.mark.filterwarnings("error")
def test_a_sound_scan_is_left_as_it_is(degrees, center):
    theta = phantoms.half_turn(41, degrees)
    refined, kept = (
        tfr.reconstruct(views(theta, center), theta, center, feature="log", refine=refine)
        for refine in (None, False)
    )
    np.testing.assert_array_equal(refined, kept)


def test_a_centre_that_is_far_off_is_kept_so_that_a_sweep_shows_it():
    with pytest.warns(UserWarning, match="do not fit"):
        assert tfr.calibrate(views(center=45), THETA, 48.5).center == 48.5


@pytest.mark.filterwarnings("error")
def test_a_corrected_range_is_saved_with_the_calibration(tmp_path):
    with pytest.warns(UserWarning, match="span"):
        tfr.calibrate(views(0.8 * THETA), THETA).save(tmp_path / "found.json")
    result = tfr.reconstruct(
        views(0.8 * THETA), THETA, feature="log", calibration=tmp_path / "found.json"
    )
    assert distance(result[0], LOG) < 0.2


def test_fringes_are_undone():
    clean, volume = soft_rod()
    scan = propagated(clean, 2.5)
    with pytest.warns(UserWarning, match="fringes.*refine=False"):
        result = tfr.reconstruct(scan, phantoms.half_turn(24), feature="log")
    kept = tfr.reconstruct(scan, phantoms.half_turn(24), feature="log", refine=False)
    expected = truth(volume[6], "log")
    assert distance(result[6], expected) < 0.3 < 1 < distance(kept[6], expected)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_fly_scan_is_recognised_and_a_step_scan_is_not_taken_for_one(seed):
    shapes, theta = phantoms.porous(44, 16, seed, [-1]), phantoms.half_turn(20)
    with pytest.warns(UserWarning, match="fly scan.*refine=False"):
        found = tfr.calibrate(noisy(swept(shapes, theta, theta[1], SIZE), 0.003), theta)
    assert found.exposure_angle == pytest.approx(theta[1])
    still = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.003)
    assert not tfr.calibrate(still, theta).exposure_angle


@pytest.mark.parametrize("noise", [0.07, 0.1])
def test_few_views_in_heavy_noise_are_no_fly_scan(noise):
    theta = phantoms.half_turn(12)
    for seed in range(5):
        shapes = phantoms.porous(58, 12 + 4 * seed, seed, [-1, -0.3, 0.6])
        scan = noisy(phantoms.sinogram(shapes, theta, 128), noise, seed)
        assert not tfr.calibrate(scan, theta, 64).exposure_angle


def test_the_command_corrects_the_range_unless_it_is_told_not_to(featrec):
    scan = measure(48, 2, 96, 48, degrees=126)
    save_exchange("true.h5", scan)
    save_exchange("stated.h5", scan, theta=scan.degrees * 180 / 126)
    featrec("recon true.h5 --output true_log.h5 --feature log")
    assert "--no-refine" in featrec("recon stated.h5 --output log.h5 --feature log")
    assert "do not fit" in featrec("recon stated.h5 --output kept.h5 --feature log --no-refine")
    expected = load("true_log.h5")
    assert distance(load("log.h5"), expected) < 0.15 < 0.5 < distance(load("kept.h5"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("step", [2, 6])
@pytest.mark.filterwarnings("error")
def test_measured_scans_that_are_sound_get_no_correction(shared_data, step):
    tooth, basalt = open_scan(shared_data / "tooth.h5"), np.load(shared_data / "basalt.npz")
    for tomo, theta, center in (
        (line_integrals(*tooth.read(slice(2)))[0], tooth.theta, 296.0),
        (basalt["sino"], basalt["theta"], 312.5),
    ):
        found = tfr.calibrate(tomo[::step], theta[::step], center)
        assert (found.angle_factor, found.paganin, found.exposure_angle) == (1, 0, 0)
        assert found.center == pytest.approx(center, abs=0.3)


def test_a_stripe_does_not_move_with_its_view():
    scan, stripes = shaken(JITTER), np.zeros(SIZE)
    stripes[[22, 61, 70]] = np.array([0.1, -0.08, 0.1]) * scan.max()
    with pytest.warns(UserWarning, match="Aligned"):
        result = tfr.reconstruct(scan + stripes, THETA, feature="log")[0]
    assert distance(result, LOG) < 0.14


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_hide_a_centre_that_is_half_a_pixel_off(seed):
    shapes, theta = phantoms.porous(38, 9, 40 + seed, [-1, 0.7]), phantoms.half_turn(100)
    scan = noisy(phantoms.sinogram(shapes, theta, SIZE, 46.3), 0.05, seed)
    assert tfr.calibrate(scan, theta, 46.3).center == 46.3
    with pytest.warns(UserWarning, match="axis"):
        assert tfr.calibrate(scan, theta, 45.8).center == pytest.approx(46.3, abs=0.15)


@pytest.mark.slow
def test_a_range_that_is_no_round_factor_off_is_found():
    shapes, theta = phantoms.porous(38, 9, 22, [-1, 0.7]), phantoms.half_turn(60)
    with pytest.warns(UserWarning, match="span"):
        found = tfr.calibrate(noisy(phantoms.sinogram(shapes, theta, SIZE), 0.01), 1.3 * theta)
    assert 1.3 * found.angle_factor == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "size"), [(44, 2), (42, 4)])
def test_jitter_that_leaves_the_detector_is_undone(radius, size):
    shapes = phantoms.porous(radius, 10, 1, [-1, 0.6])
    pairs = zip(THETA[:, None], SIZE / 2 + size * JITTER, strict=True)
    scan = np.vstack([phantoms.sinogram(shapes, at, SIZE, axis) for at, axis in pairs])
    with pytest.warns(UserWarning, match="Aligned") as said:
        result = tfr.reconstruct(noisy(scan, 0.005), THETA, feature="log")[0]
    assert len(said) == 1
    assert distance(result, truth(phantoms.image(shapes, SIZE), "log")) < 0.15


def test_views_out_of_order_are_refused():
    with pytest.raises(ValueError, match=r"another order.*refine=False"):
        tfr.reconstruct(np.random.default_rng(0).permutation(views()), THETA)


@pytest.mark.slow
def test_a_horizontal_axis_is_refused():
    rod = Rod(rows=40, size=40, radius=9, layer=22, balls=((8, 11, 4, 5, 2), (30, -6, -11, 5, 2)))
    with pytest.raises(ValueError, match="transpose the frames"):
        tfr.reconstruct(rod.scan(THETA).swapaxes(1, 2), THETA)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_slab_whose_views_have_a_mean_of_zero_keeps_its_axis(seed):
    rng, theta = np.random.default_rng(seed), np.deg2rad(np.arange(-60, 61, 3))
    shapes = [
        phantoms.Ellipse(rng.uniform(-130, 130), rng.uniform(-12, 12), radius, radius)
        for radius in rng.uniform(2, 4, 20)
    ] + [phantoms.Ellipse(0, 0, 400, 18, 0, 0.2)]
    scan, slab = phantoms.sinogram(shapes, theta, SIZE), np.s_[38:58, 12:84]
    scan = scan + rng.normal(0, 0.1, scan.shape)
    result = tfr.reconstruct(scan - scan.mean(axis=1, keepdims=True), theta, feature="log")[0]
    assert distance(result[slab], truth(phantoms.image(shapes, SIZE), "log")[slab]) < 0.2


@pytest.mark.slow
def test_a_full_turn_with_blurred_noise_is_no_fly_scan():
    theta, rng = phantoms.half_turn(45, 360), np.random.default_rng(3)
    shapes = [
        own._replace(x=own.x + 3, y=own.y - 2) for own in phantoms.porous(38, 9, 23, [-1, 0.7])
    ]
    scan = phantoms.sinogram(shapes, theta, SIZE)
    noise = ndimage.gaussian_filter1d(rng.normal(0, 0.02 * scan.max(), scan.shape), 1.2)
    assert not tfr.calibrate(scan + noise, theta).exposure_angle


@pytest.mark.parametrize("count", [11, 16])
def test_a_rod_whose_detail_is_barely_seen_is_no_fly_scan(count):
    theta = phantoms.half_turn(count)
    scan = phantoms.sinogram(phantoms.porous(30, 12, 11, [-1, 0.5]), theta, 80)
    assert not tfr.calibrate(noisy(scan, 0.03, 6), theta, 40).exposure_angle


@pytest.mark.parametrize("top", [24, 32, 80])
def test_the_bright_spots_of_a_measured_neutron_scan_are_no_fringes(shared_data, top):
    scan = open_scan(shared_data / "spheres", angles="0:364.8")
    frames, dead = line_integrals(*scan.read(slice(top, top + 16)))
    assert not fringe_length(frames, ~dead, HARMFUL_FRINGE)
