"""``align`` against shifts that are known."""

import numpy as np
import pytest
from scipy import ndimage
from support import Rod, distance, noisy

from tomopy_featrec import phantoms
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.prepare import align
from tomopy_featrec.preprocess.sinogram.misfit import sinusoid_basis

ROD = Rod.tall(24, 48)


def shaken(rod, theta, noise=0.01):
    """Return a scan, and its shifts, of which none would merely move the sample."""
    shifts = np.random.default_rng(0).normal(0, 1.5, (len(theta), 2))
    shifts[:, 0] -= np.median(shifts[:, 0])
    shifts[:, 1] -= (
        sinusoid_basis(theta) @ np.linalg.lstsq(sinusoid_basis(theta), shifts[:, 1], None)[0]
    )
    wide = rod.scan(theta, 0, columns=rod.size + 16)
    views = [ndimage.shift(view, s, mode="nearest") for view, s in zip(wide, shifts, strict=True)]
    return noisy(np.array(views)[..., 8:-8], noise), shifts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rod", "theta", "most"),
    [
        (ROD, half_turn(12), 0.05),
        (ROD, half_turn(24, 110), 0.08),
        (ROD._replace(radius=31), half_turn(30), 0.55),
    ],
    ids=["few views", "wedge", "overhang"],
)
def test_shifts_across_and_along_the_axis(rod, theta, most):
    scan, shifts = shaken(rod, theta, 0.004)
    aligned, found = align(scan, theta)
    assert (found - shifts).std(axis=0).max() < most
    assert distance(aligned[:, 4:-4], rod.scan(theta, 0)[:, 4:-4]) < 0.04


@pytest.mark.slow
def test_spots_a_blocked_view_and_a_fading_beam_do_not_mislead():
    theta, rng = half_turn(24), np.random.default_rng(1)
    scan, shifts = shaken(ROD, theta)
    scan += np.linspace(0, 6, 24, dtype=np.float32)[:, None, None]
    scan[tuple(rng.integers(0, scan.shape, (60, 3)).T)] -= 50
    scan[9, :, :14] += 120
    assert np.delete(align(scan, theta)[1] - shifts, 9, axis=0).std(axis=0).max() < 0.15


def test_a_sample_that_is_the_same_in_all_rows_is_not_moved_along_the_axis():
    theta = half_turn(16)
    assert not align(shaken(Rod(layer=99, balls=()), theta)[0], theta)[1][:, 0].any()


def test_one_sinogram_gets_its_axis_where_it_is_asked_for():
    theta = half_turn(16)
    aligned, shifts = align(ROD.scan(theta, 0, center=25.5)[:, 5], theta, center=23)
    np.testing.assert_allclose(shifts, [[0, 2.5]] * 16, atol=0.06)
    assert distance(aligned, ROD.scan(theta, 0, center=23)[:, 5]) < 0.02


def test_too_few_views():
    with pytest.raises(ValueError, match="needs 8 sound views"):
        align(ROD.scan(half_turn(5)), half_turn(5))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_truncated_scan_that_stands_still_is_not_shaken():
    theta, shapes = half_turn(48), phantoms.porous(110, 60, 103, [-1, 0.6])
    assert abs(align(noisy(phantoms.sinogram(shapes, theta, 160), 0.006), theta)[1]).max() < 0.5


@pytest.mark.slow
def test_shifts_that_predict_no_better_are_not_applied():
    theta, rng = half_turn(24), np.random.default_rng(0)
    unrelated = 50 + ndimage.gaussian_filter1d(rng.normal(0, 20, (24, 96)), 3)
    with pytest.warns(UserWarning, match="alignment failed"):
        assert np.ptp(align(unrelated, theta)[1], axis=0).max() == 0


@pytest.mark.slow
def test_a_truncated_foam_is_not_given_smooth_false_shifts():
    theta, shapes = half_turn(48), phantoms.porous(110, 60, 103, [-1, 0.6])
    shifts, basis = np.random.default_rng(1).normal(0, 1.2, 48), sinusoid_basis(theta)
    shifts -= basis @ np.linalg.lstsq(basis, shifts, None)[0]
    views = [
        phantoms.sinogram(shapes, [a], 160, 80 + s)[0] for a, s in zip(theta, shifts, strict=True)
    ]
    assert (align(noisy(np.array(views), 0.006), theta)[1][:, 1] - shifts).std() < 0.2
