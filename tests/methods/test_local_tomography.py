"""Samples that are wider than the detector, from exact line integrals."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from support import SIZE, error, noisy, propagated, swept, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.calibration import grid, reach
from tomopy_featrec.geometry import ViewTable
from tomopy_featrec.methods import METHODS
from tomopy_featrec.operators.plan import ScanGeometry
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.preprocess.faults.bad_views import find_bad_views
from tomopy_featrec.volumes import read_settings

THETA = half_turn(60)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rod(widths, columns=SIZE):
    """Return a rod of so many detector widths, with pores about 20 pixels apart."""
    rng, radius = np.random.default_rng(1), widths * columns / 2
    places = np.mgrid[-radius:radius:22, -radius:radius:22].reshape(2, -1).T
    places = places[np.hypot(*places.T) < radius - 16]
    places += rng.uniform(-4, 4, places.shape)
    pores = [Ellipse(x, y, *rng.uniform(3, 7, 2), rng.uniform(0, 3), -1) for x, y in places]
    return [Ellipse(0, 0, radius, radius), *pores]


def image_of(shapes, size=SIZE):
    return phantoms.image([own for own in shapes if np.hypot(*own[:2]) - own[2] < size], size)


def solved(views, shapes, theta=THETA, center=None, **options):
    record = []
    found = tfr.reconstruct(
        views, theta, center, feature="log", projector="simd", record=record, **options
    )
    return error(found[-1], truth(image_of(shapes, found.shape[-1]), "log")), record[0]


@pytest.mark.parametrize(("widths", "most"), [(1.3, 0.07), (3, 0.1), (5, 0.15)])
def test_the_grid_holds_the_sample_and_the_result_keeps_its_shape(widths, most):
    shapes = rod(widths)
    found, record = solved(noisy(phantoms.sinogram(shapes, THETA, SIZE), 0.001), shapes)
    assert found < most
    assert widths <= record.reach <= 1.7 * widths
    assert record.grid[0] >= widths * SIZE
    assert found / 3 < record.error < 3 * found
    assert not record.mended


@pytest.mark.slow
def test_a_coarse_outside_beats_a_grid_that_is_too_small(monkeypatch):
    shapes, theta = rod(3, 128), half_turn(90)
    views = noisy(phantoms.sinogram(shapes, theta, 128), 0.002)
    monkeypatch.setattr(grid, "_WIDEST_GRID", 320)
    coarse, record = solved(views, shapes, theta)
    assert record.grid == (160, 160)
    monkeypatch.setattr(reach, "_radius", lambda _: 1.0)
    with pytest.warns(UserWarning, match="do not fit"):
        assert coarse < 0.6 * solved(views, shapes, theta)[0]


@pytest.mark.slow
def test_a_wrong_axis_is_named_although_the_wide_grid_fits_it():
    views = noisy(phantoms.sinogram(rod(3, 96), THETA, 96), 0.001)
    with pytest.warns(
        UserWarning, match=r"do not fit: the rotation axis is likely at (47\.[5-9]|48\.[0-4])"
    ):
        tfr.reconstruct(views, THETA, 51, projector="simd")


@pytest.mark.slow
def test_the_command_is_not_misled_by_a_periodic_sample(featrec):
    np.save("a.npy", noisy(phantoms.sinogram(rod(3, 96), THETA, 96, 49), 0.001) / 300)
    featrec("recon a.npy --angles 0:180 --input-kind line-integrals --method fbp -o out.h5")
    assert read_settings("out.h5")["chosen"]["rotation_axis"][0] == pytest.approx(49, abs=0.5)


@pytest.mark.slow
def test_the_command_finds_the_axis_in_the_middle_of_the_fibres(featrec, shared_data):
    np.save("a.npy", tifffile.imread(shared_data / "fibres.tif")[::10, 312:712])
    featrec("recon a.npy --angles 0:180 --method fbp -o out.h5")
    assert read_settings("out.h5")["chosen"]["rotation_axis"][0] == pytest.approx(199.9, abs=0.7)


@pytest.mark.parametrize("columns", [1024, 2048])
def test_a_wide_detector_keeps_both_grids_under_twice_the_pixels(columns):
    geometry = ScanGeometry(ViewTable((0.0,)), columns, columns / 2, True, 120, np.pi, reach=7)
    fine, outside = grid.grids_for(geometry, METHODS["edge"], (columns, columns))
    assert outside.factor * outside.grid.rows >= 7 * columns
    assert max(fine.rows, outside.grid.rows) ** 2 < 1.6 * columns**2


def test_slices_of_other_widths_do_not_affect_each_other():
    views = np.stack([phantoms.sinogram(rod(w), THETA[::2], 32) for w in (0.4, 1, 2)], axis=1)
    together = tfr.reconstruct(views, THETA[::2], num_iter=5, projector="simd")
    for row, expected in enumerate(together):
        alone = tfr.reconstruct(views[:, row], THETA[::2], num_iter=5, projector="simd")
        np.testing.assert_array_equal(alone[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("widest", [960, 128], ids=["one grid", "two grids"])
def test_a_wide_volume_in_a_fly_scan_with_fringes_and_a_mask(widest, monkeypatch):
    monkeypatch.setattr(grid, "_WIDEST_GRID", widest)
    shapes, scale = rod(2.5), 2e-3
    wide = ndimage.gaussian_filter1d(scale * swept(shapes, THETA, THETA[1], 3 * SIZE), 0.8)
    views = propagated(np.repeat(wide[:, None], 6, axis=1), 2.5, 1e5)[..., SIZE:-SIZE]
    options = {"paganin": 2.5, "exposure_angle": THETA[1], "mask": np.arange(SIZE) != 20}
    found = tfr.reconstruct(views, THETA, feature="log", ndim=3, projector="simd", **options)
    expected = truth(ndimage.gaussian_filter(scale * image_of(shapes), 0.8, mode="nearest"), "log")
    assert error(found[3], expected) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theta", "center", "size"),
    [(half_turn(50, 135), 32, SIZE), (half_turn(121, 360), 14, 100)],
    ids=["wedge", "half acquisition"],
)
def test_other_geometries(theta, center, size):
    shapes = rod(3)
    views = noisy(phantoms.sinogram(shapes, theta, SIZE, center), 0.001)
    assert solved(views, shapes, theta, center, num_gridx=size, num_gridy=size)[0] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("widths", [2, 3])
def test_the_axis_of_a_wide_sample_is_found(widths):
    views = noisy(phantoms.sinogram(rod(widths, 160), half_turn(70), 160, 82.3), 0.002)
    assert tfr.calibrate(views, half_turn(70)).center == pytest.approx(82.3, abs=0.2)


@pytest.mark.slow
def test_the_axis_of_a_sample_too_wide_for_its_views_is_not_called_found():
    views = noisy(phantoms.sinogram(rod(5, 160), half_turn(70), 160, 82.3), 0.002)
    with pytest.warns(UserWarning, match="cannot tell where the rotation axis is"):
        assert tfr.calibrate(views, half_turn(70)).center == 80


def test_a_wide_plate_seen_edge_on_is_no_bad_view():
    views = noisy(phantoms.sinogram([Ellipse(0, 0, 330, 70, 0.3)], THETA, 160), 0.002)
    assert not find_bad_views(views).any()
    views[10] *= np.linspace(0, 1, 160)
    assert np.flatnonzero(find_bad_views(views)).tolist() == [10]


def test_fine_texture_across_the_whole_detector_is_not_air(shared_data):
    light = tifffile.imread(shared_data / "fibres.tif")[::6, 352:672].reshape(150, -1, 2).mean(2)
    assert tfr.reconstruct(-np.log(light), half_turn(150), num_iter=2, projector="simd").any()
