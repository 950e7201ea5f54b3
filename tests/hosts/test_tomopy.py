"""Against the real TomoPy."""

import h5py
import numpy as np
import pytest
import tifffile
from changing import Film, filling
from scipy import ndimage
from support import IMAGE, SHAPES, SINOGRAM, SIZE, THETA, Rod, distance, error, truth, varied_stack

import tomopy_featrec as tfr
from tomopy_featrec import featrec, phantoms

DENSE = phantoms.half_turn(120)
PROJECTIONS = phantoms.sinogram(SHAPES, DENSE, SIZE)[:, None]


@pytest.mark.parametrize(("ncore", "nchunk"), [(1, None), (2, None), (2, 2), (2, 0)])
def test_any_chunking_equals_reconstruct(tomopy, ncore, nchunk):
    stack, centers = varied_stack(5)
    result = tomopy.recon(
        stack, THETA, centers, algorithm=featrec, ncore=ncore, nchunk=nchunk, feature="log"
    )
    np.testing.assert_array_equal(result, tfr.reconstruct(stack, THETA, centers, feature="log"))


@pytest.mark.parametrize(("ncore", "nchunk"), [(1, None), (2, None), (1, 3), (2, 1), (2, 0)])
def test_any_chunking_gives_the_volume(tomopy, ncore, nchunk):
    centers = np.linspace(23.5, 24.7, 20)
    scan, options = Rod().scan(center=centers), {"feature": "canny", "ndim": 3}
    result = tomopy.recon(
        scan, THETA, centers, algorithm=featrec, ncore=ncore, nchunk=nchunk, **options
    )
    np.testing.assert_array_equal(result, tfr.reconstruct(scan, THETA, centers, **options))


def test_a_volume_that_is_a_view_ends_where_the_view_does(tomopy):
    rows = np.ascontiguousarray(Rod().scan().swapaxes(0, 1))[4:15]
    options = {"feature": "log", "ndim": 3, "sinogram_order": True}
    result = tomopy.recon(rows, THETA, algorithm=featrec, nchunk=4, **options)
    np.testing.assert_array_equal(result, tfr.reconstruct(rows, THETA, **options))


def test_the_geometry_is_that_of_tomopy_project(tomopy):
    theta = tomopy.angles(40)
    projections = tomopy.project(IMAGE[None], theta)
    grid = {"num_gridx": SIZE, "num_gridy": SIZE}
    result = tomopy.recon(
        projections, theta, algorithm=featrec, options={"feature": "gradient_row"}, **grid
    )
    assert error(result, truth(IMAGE, "gradient_row")) < 0.08


@pytest.mark.parametrize("route", ["custom filter", "filtered data"])
def test_gridrec(tomopy, route):
    padded = np.pad(PROJECTIONS, ((0, 0), (0, 0), (32, 32)))
    if route == "custom filter":
        feature, keywords = "log", tfr.gridrec_filter(128, feature="log", sigma=2)
    else:
        feature, keywords = "gradient_col", {"filter_name": "ramlak"}
        padded = tfr.filter_sinogram(padded, DENSE, feature=feature, sigma=2)
    result = tomopy.recon(padded, DENSE, 63.5, algorithm="gridrec", **keywords)[0]
    result = ndimage.shift(result[32:-32, 32:-32], (0.5, -0.5))
    expected = truth(IMAGE, feature, 2)
    gain = (result * expected).sum() / (expected**2).sum()
    assert 1.05 < gain < 1.4
    assert error(result / gain, expected) < 0.06


def test_astra_filter_and_plugin_through_tomopy(tomopy):
    with tfr.astra_filter(DENSE, SIZE, feature="gradient_row", sigma=2) as extra:
        options = {"method": "FBP", "proj_type": "linear", "extra_options": extra}
        result = tomopy.recon(PROJECTIONS, DENSE, algorithm=tomopy.astra, options=options)
    assert error(result, truth(IMAGE, "gradient_row", 2)) < 0.05
    tfr.register_astra()
    options = {"method": "FEATREC", "proj_type": "linear", "extra_options": {"feature": "log"}}
    result = tomopy.recon(SINOGRAM[:, None], THETA, algorithm=tomopy.astra, options=options)
    assert distance(result, tfr.reconstruct(SINOGRAM, THETA, feature="log")) < 2e-3


def test_the_tooth_from_every_sixth_view(tomopy, shared_data):
    with h5py.File(shared_data / "tooth.h5") as file:
        counts = [file["exchange"][name][:] for name in ("data", "data_white", "data_dark")]
        theta = np.deg2rad(file["exchange/theta"][:])
    proj = tomopy.minus_log(tomopy.normalize(*counts))[:, :1, 96:496]
    common = {
        "center": 200,
        "algorithm": featrec,
        "feature": "log",
        "sigma": 2.6,
        "projector": "simd",
    }
    reference = tomopy.recon(proj, theta, method="fbp", **common)[0]
    assert error(tomopy.recon(proj[::6], theta[::6], **common), reference) < 0.3


@pytest.mark.filterwarnings("ignore:.*do not fit")
def test_write_center_is_sharpest_at_the_axis(tomopy, tmp_path, monkeypatch):
    # TomoPy 1.15 calls a function that newer releases of tifffile lack.
    monkeypatch.setattr(tifffile, "imsave", tifffile.imwrite, raising=False)
    tomopy.write_center(SINOGRAM[:, None], THETA, str(tmp_path), (30, 35, 2), algorithm=featrec)
    expected = truth(IMAGE, "gradient_magnitude")
    errors = [error(tifffile.imread(path), expected) for path in sorted(tmp_path.iterdir())]
    assert errors[1] < 0.1 < min(errors[0], errors[2])


def test_init_recon_may_be_a_view(tomopy):
    stack, centers = varied_stack(3)
    record, volume = [], np.zeros((8, 48, 48), np.float32)
    options = {"mask": np.ones(stack.shape, bool), "record": record, "method": "fbp"}
    tomopy.recon(
        stack, THETA, centers, algorithm=featrec, init_recon=volume[4:7], nchunk=1, **options
    )
    assert sorted(one.slice for one in record) == [0, 1, 2]
    assert volume.any(axis=(1, 2)).nonzero()[0].tolist() == [4, 5, 6]


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("ncore", [1, 2])
def test_a_failed_call_leaves_nothing_to_the_next_with_the_same_output(
    tomopy, monkeypatch, ncore, ndim
):
    monkeypatch.setenv("TOMOPY_PYTHON_THREADS", "2")  # TomoPy does not restore this after an error
    scan, options = Rod(rows=7).scan(), {"feature": "log", "ndim": ndim}
    broken, output = scan * np.nan, np.zeros((7, 48, 48), np.float32)
    chunks = {"algorithm": featrec, "ncore": ncore, "nchunk": 2, "init_recon": output}
    with pytest.raises(ValueError, match="no finite value"):
        tomopy.recon(broken, THETA, **chunks, **options)
    for good in (scan, 2 * scan):
        result = tomopy.recon(good, THETA, **chunks, **options)
        np.testing.assert_array_equal(result, tfr.reconstruct(good, THETA, **options))


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_chunks_of_an_empty_map_give_one_warning(tomopy, ndim):
    options = {"feature": "canny", "high": 100, "method": "fbp", "ndim": ndim}
    with pytest.warns(UserWarning, match="is empty") as warned:
        tomopy.recon(Rod(rows=7).scan(), THETA, algorithm=featrec, ncore=2, nchunk=2, **options)
    assert len(warned) == 1


@pytest.mark.parametrize("options", [{}, {"ndim": 3}, {"paganin": 1.5}])
def test_a_step_of_a_series(tomopy, options):
    film = Film.of(filling, [8] * 4, rows=5)
    scan, options = film.tomo / 100, {"feature": "canny", "views_per_timestep": 8, **options}
    step = tomopy.recon(
        scan, film.theta, algorithm=featrec, ncore=2, nchunk=2, timestep=2, **options
    )
    np.testing.assert_array_equal(step, tfr.reconstruct(scan, film.theta, **options)[2])


@pytest.mark.parametrize("sinogram_order", [False, True])
def test_a_mask_holds_in_any_type_and_order(tomopy, sinogram_order):
    scan = Rod(rows=3).scan().astype(float)
    hidden = np.random.default_rng(0).random(scan.shape) < 0.1
    scan[hidden] = 30
    expected = tfr.reconstruct(scan, THETA, feature="log", mask=~hidden)
    scan, hidden = (own.swapaxes(0, sinogram_order).copy() for own in (scan, hidden))
    options = {"algorithm": featrec, "feature": "log", "sinogram_order": sinogram_order}
    np.testing.assert_array_equal(tomopy.recon(scan, THETA, mask=~hidden, **options), expected)
    np.testing.assert_array_equal(
        tomopy.recon(np.ma.array(scan, mask=hidden), THETA, **options), expected
    )
