"""What the default method takes for granted about a sample, and when it does not."""

import numpy as np
import pytest
from scipy import io, ndimage
from skimage.filters import threshold_otsu
from support import SINOGRAM, THETA, Rod, distance, error, noisy, truth, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.prepare import fan_to_parallel
from tomopy_featrec.preprocess.rows import calibrated_slice
from tomopy_featrec.preprocess.sinogram.outline import outline_of
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram

SIZE = 64
OVAL = [Ellipse(1, -2, 19, 27, 0.2), Ellipse(-4, 6, 6, 4, 1, -1), Ellipse(6, -10, 4, 4, 0, 1.5)]


def run(shapes, theta, spoil=lambda views: views, **options):
    views, record = noisy(spoil(phantoms.sinogram(shapes, theta, SIZE)), 0.002), []
    found = tfr.reconstruct(
        views, theta, feature="gradient", projector="simd", record=record, **options
    )
    return error(found, truth(phantoms.image(shapes, SIZE), "gradient")), record[0]


def outline(shapes, theta):
    views = noisy(phantoms.sinogram(shapes, theta, SIZE), 0.002)
    return outline_of(
        calibrated_slice(RawSinogram(views, np.ones(views.shape, bool), theta, SIZE / 2)), 1
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_bounds_keep_a_sample_of_two_materials_together(sign):
    shapes, theta = (
        [one._replace(density=sign * one.density) for one in OVAL],
        1.3 + half_turn(30, 70),
    )
    (bounded, record), (free, other) = run(shapes, theta), run(shapes, theta, bounds=False)
    assert bounded < 0.7 * free
    assert (record.bounded, other.bounded) == (True, False)


def test_the_outline_is_the_sample_s_own_ellipse():
    found = outline(OVAL, half_turn(30, 60))
    turn = np.linspace(0, 2 * np.pi, 24)
    rim = (1 - 2j) + np.exp(0.2j) * (19 * np.cos(turn) + 27j * np.sin(turn))
    assert abs(found.beyond(rim.real, rim.imag)).max() < 2


def test_no_outline_cuts_off_what_hides_in_the_shadows():
    hidden = [Ellipse(0, -8, 14, 14), Ellipse(0, 18, 5, 9)]
    assert outline(hidden[:1], half_turn(20, 30) - 0.26) is not None
    assert outline(hidden, half_turn(20, 30) - 0.26) is None


@pytest.mark.slow
def test_a_bubble_in_water_lifts_the_bounds():
    shapes, theta = [Ellipse(0, 0, 25, 25), Ellipse(5, 3, 6, 6, 0, -3)], half_turn(30, 110)
    assert phantoms.sinogram(shapes, theta, SIZE).min() >= 0  # the views do not give it away
    (default, record), (free, _) = run(shapes, theta), run(shapes, theta, bounds=False)
    assert not record.bounded
    assert default == pytest.approx(free)


def gradient_of_volume(tomo, theta, mask=None):
    """Return the gradient, and the rows that were solved without bounds."""
    options = {"feature": "gradient", "ndim": 3, "projector": "simd", "record": []}
    found = tfr.reconstruct(tomo, theta, mask=mask, **options)
    return found, {own.slice for own in options["record"] if not own.bounded}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degrees", "radius", "density"), [(90, 6, -3), (120, 3, -3), (150, 4, -2)]
)
def test_a_volume_hides_no_bubble_behind_streaks(degrees, radius, density):
    rod = Rod(24, 80, 32, 99, ((11, 6, 4, radius, density), (6, -14, -8, 4, 0.8)))
    theta = half_turn(degrees // 3, degrees)
    found, unbounded = gradient_of_volume(rod.scan(theta), theta)
    assert distance(found, truth_3d(rod.volume(), "gradient")) < 0.05
    assert 11 in unbounded
    assert not unbounded & {0, 23}


@pytest.mark.slow
def test_a_wedge_that_a_mask_makes_hides_no_bubble_either():
    rod, theta = Rod(24, 80, 32, 99, ((11, 6, 4, 3, -3),)), half_turn(60)
    tomo = rod.scan(theta)
    mask = np.broadcast_to(np.arange(60)[:, None, None] < 40, tomo.shape)
    found, _ = gradient_of_volume(tomo, theta, mask)
    assert distance(found, truth_3d(rod.volume(), "gradient")) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("views", [slice(0, 156, 3), slice(90, 125)], ids=["150", "34"])
def test_an_arc_of_the_measured_spheres_keeps_its_bounds(shared_data, views):
    tomo = np.load(shared_data / "spheres_all_views.npy")[views, :10].astype(np.float32)
    assert not gradient_of_volume(tomo, half_turn(375, 360)[views])[1]


def test_phase_data_get_no_bounds():
    shapes = [Ellipse(-12, 0, 9, 9), Ellipse(12, 4, 9, 9, 0, -1)]
    assert not run(shapes, half_turn(30, 120))[1].bounded


def hardened(views):
    """Two energies, of which the softer is absorbed three times as much."""
    return -np.log((np.exp(-views / 45) + np.exp(-views / 15)) / 2)


def test_beam_hardening_is_undone():
    shapes, theta = [Ellipse(0, 0, 28, 13, 0.5), Ellipse(8, 3, 4, 4, 0, -1)], half_turn(30)
    views, image = (
        noisy(hardened(phantoms.sinogram(shapes, theta, SIZE)), 0.002),
        phantoms.image(shapes, SIZE),
    )
    body, unevenness, record = ndimage.binary_erosion(image > 0.99, iterations=3), [], []
    for mend in (True, False):
        found = tfr.reconstruct(
            views, theta, feature="gaussian", mend=mend, record=record, projector="simd"
        )[0]
        unevenness.append(found[body].std() / found[body].mean())
    assert unevenness[0] < 0.5 * unevenness[1]
    assert record[0].mended.hardening > 0.1
    assert not record[1].mended


def test_a_volume_has_one_correction_for_all_rows():
    rod, record = Rod(rows=6, balls=()), []
    scan = (
        phantoms.sinogram([Ellipse(0, 0, 21, 10)], THETA, rod.size)[:, None]
        * np.linspace(0.8, 1.2, 6)[:, None]
    )
    tfr.reconstruct(hardened(scan), THETA, ndim=3, method="fbp", record=record)
    [share] = {one.mended.hardening for one in record}
    assert share > 0.1


@pytest.mark.parametrize("drift", [0, 0.05])
def test_neither_a_true_gradient_nor_a_drifting_gain_is_hardening(drift):
    shapes, record = [Ellipse(0, 0, 28, 13, 0.5), Ellipse(0, 0, 28, 13, 0.5, -0.5, 1)], []
    views = phantoms.sinogram(shapes, THETA, SIZE) * np.linspace(1, 1 - drift, 24)[:, None]
    tfr.reconstruct(noisy(views, 0.01), THETA, method="fbp", record=record)
    assert record[0].mended.hardening == 0


@pytest.mark.parametrize("drift", [0.01, 0.02, -0.02])
def test_a_drift_on_a_short_arc_is_no_hardening(drift):
    theta, record = half_turn(40, 90), []
    views = phantoms.sinogram([Ellipse(0, 0, 30, 27), Ellipse(10, 3, 6, 6, 0, -1)], theta, 96)
    tfr.reconstruct(
        views * np.linspace(1, 1 - drift, 40)[:, None], theta, method="fbp", record=record
    )
    assert record[0].mended.hardening == 0


def test_a_fan_s_arc_may_pass_zero_and_have_gaps():
    views, degrees = np.random.default_rng(0).random((80, SIZE)), np.r_[320:380, 420:440]
    plain, wrapped = (
        fan_to_parallel(views, np.deg2rad(one), 300, every_ray=True)[0]
        for one in (degrees, degrees % 360)
    )
    assert plain.count() == wrapped.count() == pytest.approx(views.size, rel=0.03)
    assert plain.sum() == pytest.approx(wrapped.sum())


def test_a_fan_keeps_every_ray():
    theta, distance, place = np.deg2rad(np.arange(10, 50.1)), 150, np.arange(SIZE) - 31.5
    slant = np.arctan(place / distance)

    def chords(angle, offset):
        return 2 * np.sqrt(
            np.maximum(0, 400 - (offset - 5 * np.cos(angle) - 3 * np.sin(angle)) ** 2)
        )

    fan = chords(theta[:, None] - slant, distance * np.sin(slant))
    views, angles = fan_to_parallel(fan, theta, distance, every_ray=True)
    assert views.count() == pytest.approx(fan.size, rel=0.03)
    assert len(fan_to_parallel(fan, theta, distance)[0]) < 0.5 * len(fan)
    assert (
        np.quantile(abs(views - chords(angles[:, None], place)).compressed(), 0.95) < 0.2
    )  # of 40
    record = []
    tfr.reconstruct(views, angles, record=record, projector="simd")
    assert (record[0].truncated, record[0].mended.views) == (False, ())


@pytest.mark.slow
def test_a_measured_arc_of_50_degrees(featrec, shared_data):
    from made_scans import load

    folder = shared_data / "htc2022"
    scan = io.loadmat(folder / "htc2022_ta_full.mat", simplify_cells=True)["CtDataFull"]
    solid = io.loadmat(folder / "htc2022_ta_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    np.save("a.npy", scan["sinogram"][190:291])
    fan = "--fan-beam 553.74 0.2 --rotation-axis 280 --binning 2 --projector simd"
    said = featrec(
        f"recon a.npy --angles 95:145:inclusive {fan} --feature gaussian --sigma 0.6 -o a.h5"
    )
    assert "warning" not in said
    image = load("a.h5")[0, 6:-6, 6:-6]
    assert (
        np.corrcoef((image > threshold_otsu(image)).ravel(), solid[2::4, 2::4].ravel())[0, 1] > 0.9
    )


def test_the_smoothed_image_shares_the_solve_of_the_edges():
    record, image = [], truth(phantoms.image(phantoms.pebble(SIZE), SIZE), "gaussian")
    found, _ = tfr.reconstruct(SINOGRAM + 3, THETA, feature=["gaussian", "canny"], record=record)
    assert [one.method for one in record] == ["edge"]
    assert error(found, image) < 0.5 * error(
        tfr.reconstruct(SINOGRAM, THETA, feature="gaussian", method="tv"), image
    )


@pytest.mark.parametrize(
    "option", [{"lam": 0.01}, {"init": np.ones((SIZE, SIZE))}, {"prox": lambda image, _: image}]
)
def test_the_options_of_tv_keep_it(option):
    record = []
    tfr.reconstruct(SINOGRAM, THETA, feature="lowpass", num_iter=2, record=record, **option)
    assert record[0].method == "tv"


@pytest.mark.parametrize("radius", [40, 70])
def test_the_smoothed_image_of_a_truncated_sample_has_its_level(radius):
    shapes, record = phantoms.porous(radius, 12, 1, [-1]), []
    views = noisy(phantoms.sinogram(shapes, THETA, SIZE), 0.002)
    found = tfr.reconstruct(views, THETA, feature="gaussian", projector="simd", record=record)
    assert record[0].method == "edge"
    assert error(found, truth(phantoms.image(shapes, SIZE), "gaussian")) < 0.1


@pytest.mark.parametrize(("radius", "offset"), [(42, -60), (42, -300)])
def test_an_unknown_level_lifts_the_bounds(radius, offset):
    shapes = [Ellipse(0, 0, radius, radius), Ellipse(15, 3, 7, 5, 0, -1), Ellipse(0, 0, 4, 4)]
    found, record = run(shapes, half_turn(24), lambda views: views + offset)
    assert found < 0.2
    assert not record.bounded
