import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from made_scans import (
    SCAN,
    assert_same,
    measure,
    save_exchange,
    save_nxtomo,
    save_series,
    save_tiffs,
)

from tomopy_featrec.scans import open_scan


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        (None, 1),
        ("Degrees", 1),
        (np.bytes_(b"deg"), 1),
        (np.bytes_(b"\xb0"), 1),
        ("°", 1),
        (np.array([b"RAD"]), np.pi / 180),
        ("radians", np.pi / 180),
    ],
)
def test_exchange_angles_in_any_spelling(tmp_path, unit, scale):
    path = save_exchange(tmp_path / "a.h5", SCAN, theta=SCAN.degrees * scale)
    if unit is not None:
        with h5py.File(path, "a") as file:
            file["exchange/theta"].attrs["units"] = unit
    assert_same(open_scan(path))


def test_radians_without_a_unit_are_not_taken_for_degrees(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN, theta=np.deg2rad(SCAN.degrees))
    with pytest.raises(ValueError, match="--angle-unit radians"):
        open_scan(path)
    assert_same(open_scan(path, angle_unit="radians"))


def test_exchange_in_sinogram_order_with_compression(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN, data=None, data_white=SCAN.flats.swapaxes(0, 1))
    with h5py.File(path, "a") as file:
        sinograms = SCAN.counts.swapaxes(0, 1).astype(">u2")
        data = file.create_dataset("exchange/data", data=sinograms, **hdf5plugin.Bitshuffle())
        data.attrs["axes"] = np.bytes_(b"y:theta:x")
    assert_same(open_scan(path))


def test_placeholder_flats_are_dropped(tmp_path):
    some = np.concatenate([0 * SCAN.flats[:1], SCAN.flats])
    assert_same(open_scan(save_exchange(tmp_path / "a.h5", SCAN, data_white=some)))
    path = save_exchange(tmp_path / "b.h5", SCAN, data_white=np.zeros((1, 1, 1)), data_dark=None)
    assert_same(open_scan(path), references=False)


def test_missing_angles_are_asked_for(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN, theta=None)
    with pytest.raises(ValueError, match=r"no angles .* --angles"):
        open_scan(path)
    for angles in ("0:180", "0:172.5:inclusive", "0:180:7.5", np.deg2rad(SCAN.degrees)):
        assert_same(open_scan(path, angles=angles))
    with pytest.raises(ValueError, match="24 angles"):
        open_scan(path, angles="0:180:1")


def test_flats_and_darks_from_other_files(tmp_path):
    np.save(tmp_path / "counts.npy", np.asfortranarray(SCAN.counts))
    other = save_nxtomo(tmp_path / "other.nx", SCAN)
    darks = f"{save_exchange(tmp_path / 'a.h5', SCAN)}:/exchange/data_dark"
    assert_same(open_scan(tmp_path / "counts.npy", angles="0:180", flats=other, darks=darks))
    np.save(tmp_path / "narrow.npy", SCAN.flats[..., 1:])
    with pytest.raises(ValueError, match=r"flats in .*narrow"):
        open_scan(tmp_path / "a.h5", flats=tmp_path / "narrow.npy")


def test_a_scan_that_lacks_darks_does_not_lend_its_projections(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN)
    other = save_exchange(tmp_path / "b.h5", SCAN, data_dark=None)
    keyed = save_nxtomo(tmp_path / "b.nx", SCAN._replace(darks=SCAN.darks[:0]))
    folder = save_series(tmp_path / "b", "proj_{}", SCAN.counts)
    save_series(folder, "flat_{}", SCAN.flats)
    for darks in (other, f"{other}:/exchange", keyed, folder):
        with pytest.raises(ValueError, match="give --darks another"):
            open_scan(path, darks=darks)
    lone = {"data_white": None, "data_dark": None, "theta": None}
    only = save_exchange(tmp_path / "c.h5", SCAN, data=SCAN.flats, **lone)
    for flats in (only, path, other, f"{other}:/exchange", keyed, folder):
        assert_same(open_scan(path, flats=flats))


def test_the_projections_are_never_their_own_flats(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN, data_white=None, theta=None)
    with h5py.File(path, "a") as file:
        file["alias"] = h5py.SoftLink("/exchange/data")
    folder, array = save_series(tmp_path / "a", "p_{}", SCAN.counts), tmp_path / "a.npy"
    np.save(array, SCAN.counts)
    for scan, flats in ((path, path), (path, "/alias"), (folder, folder), (array, array)):
        with pytest.raises(ValueError, match="own projections"):
            open_scan(scan, angles="0:180", flats=flats)


@pytest.mark.parametrize("name", ["img_{}", "flat_{}", "gain_flat_{}"])
@pytest.mark.parametrize(("count", "stray"), [(3, "sample"), (1, "preview")])
def test_a_stray_is_not_averaged_into_the_flats(tmp_path, name, count, stray):
    folder = save_series(tmp_path / "flats", name, SCAN.flats[:count])
    save_series(folder, stray, SCAN.counts[:1])
    scan = open_scan(save_exchange(tmp_path / "a.h5", SCAN), flats=folder)
    np.testing.assert_array_equal(scan.read(slice(None))[1], SCAN.flats[:count])


def test_as_many_flats_as_rows_in_sinogram_order(tmp_path):
    flats = SCAN.flats[[0, 1, 2, 0, 1]]
    swapped = {"data": SCAN.counts.swapaxes(0, 1), "data_white": flats.swapaxes(0, 1)}
    with h5py.File(save_exchange(tmp_path / "a.h5", SCAN, **swapped), "a") as file:
        file["exchange/data"].attrs["axes"] = "y:theta:x"
    np.testing.assert_array_equal(open_scan(tmp_path / "a.h5").read(slice(None))[1], flats)


@pytest.mark.parametrize(
    ("name", "flat", "dark"),
    [
        ("white_oak_{}", "white_{}", "white_oak_dark_{}"),
        ("flatworm_{}", "flat_{}", "dark_{}"),
        ("dark_rock_{}", "open_beam_{}", "dc{}"),
    ],
)
def test_a_sample_named_like_a_flat(tmp_path, name, flat, dark):
    save_series(tmp_path, name, SCAN.counts)
    save_series(tmp_path, "preview", SCAN.counts[:1])
    assert_same(open_scan(tmp_path, angles="0:180"), references=False)
    save_series(tmp_path, flat, SCAN.flats)
    save_series(tmp_path, dark, SCAN.darks)
    assert_same(open_scan(tmp_path, angles="0:180"))


def test_more_flats_than_views(tmp_path):
    for folder, flat in (("clear", "rock_flat_{}"), ("unclear", "gain_flat_{}")):
        save_series(tmp_path / folder, "rock_{}", SCAN.counts[::6])
        save_series(tmp_path / folder, flat, SCAN.flats.repeat(4, 0))
    scan = open_scan(tmp_path / "clear", angles="0:180")
    assert (scan.shape[0], scan.flats.shape[0]) == (4, 12)
    with pytest.raises(ValueError, match="pattern"):
        open_scan(tmp_path / "unclear", angles="0:180")


def test_files_numbered_far_from_the_series(tmp_path, caplog):
    save_series(tmp_path, "{}", SCAN.counts)
    save_series(tmp_path, "2024010{}", SCAN.flats[:1])
    assert_same(open_scan(tmp_path, angles="0:180"), references=False)
    assert "20240100.tif" in caplog.text
    save_series(tmp_path, "2024010{}", SCAN.counts[:8])
    with pytest.raises(ValueError, match="far apart"):
        open_scan(tmp_path, angles="0:180")


def test_nxtomo_under_any_names(tmp_path):
    path = save_nxtomo(tmp_path / "a.nx", SCAN)
    assert_same(open_scan(path))
    assert_same(open_scan(path, angles="0:180"))
    save_nxtomo(path, measure(views=8), "second")
    with pytest.raises(ValueError, match=r"several scans.*/scan 7, /second"):
        open_scan(path)
    assert_same(open_scan(path, data_path="scan 7"))


@pytest.mark.parametrize("virtual", [False, True])
def test_frames_in_a_linked_file(tmp_path, virtual):
    path, name = save_nxtomo(tmp_path / "a.nx", SCAN), "scan 7/line/pco/data"
    with h5py.File(path, "a") as file, h5py.File(tmp_path / "frames.h5", "w") as other:
        other["frames"] = frames = file.pop(name)[()]
        if virtual:
            layout = h5py.VirtualLayout(frames.shape, frames.dtype)
            layout[:] = h5py.VirtualSource("frames.h5", "frames", frames.shape)
            file.create_virtual_dataset(name, layout)
        else:
            file[name] = h5py.ExternalLink("frames.h5", "/frames")
    assert_same(open_scan(path))
    assert tmp_path / "frames.h5" in open_scan(path).files
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(OSError, match=r"frames\.h5.* missing"):
        open_scan(path)


def test_diad_by_explicit_paths(shared_data):
    path = shared_data / "diad_k11" / "k11-18014.nxs"
    with pytest.raises(ValueError, match=r"--data-path .*/entry/imaging/data"):
        open_scan(path)
    paths = {"data_path": "/entry/imaging/data", "angles": "/entry/imaging/gts_theta_value"}
    for key in ("/entry/instrument/imaging/image_key", None):
        scan = open_scan(path, image_key_path=key, **paths)
        assert [len(frames) for frames in scan.read(slice(0, 1))] == [3001, 100, 100]
        assert np.rad2deg(np.ptp(scan.theta)) == pytest.approx(180, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">"}, {"compression": "zlib", "rowsperstrip": 2}, {"tile": (16, 16)}],
)
def test_tiff_folder_with_strays(tmp_path, options, caplog):
    folder = save_tiffs(tmp_path / "scan", SCAN, **options)
    for stray in ("notes.txt", "._proj_1.tif", "overview.tif"):
        (folder / stray).write_text("not a frame")
    assert_same(open_scan(folder, angles="0:180"))
    assert "overview.tif" in caplog.text


def test_a_gap_is_reported_and_shifts_no_angle(tmp_path, caplog):
    folder = save_tiffs(tmp_path / "scan", SCAN)
    (folder / "proj_10.tif").unlink()
    np.savetxt(tmp_path / "angles.txt", SCAN.degrees)
    for angles in ("0:180", tmp_path / "angles.txt"):
        assert_same(open_scan(folder, angles=angles), np.arange(24) != 9)
    assert "10 missing" in caplog.text


def test_two_series_need_a_pattern(tmp_path):
    for name in ("a1", "a2"):
        for number, frame in enumerate(SCAN.counts):
            tifffile.imwrite(tmp_path / f"{name}_{number}.tif", frame * (name == "a2"))
    with pytest.raises(ValueError, match="pattern"):
        open_scan(tmp_path, angles="0:180")
    assert_same(open_scan(tmp_path / "a2_*.tif", angles="0:180"), references=False)


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"imagej": True, "truncate": True}, {"truncate": True}]
)
def test_tiff_stack_whole_and_cut_off(tmp_path, options):
    path = tmp_path / "stack.tif"
    tifffile.imwrite(path, SCAN.counts, **options)
    assert_same(open_scan(path, angles="0:180"), references=False)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(OSError, match="cut off"):
        open_scan(path, angles="0:180")


@pytest.mark.parametrize("rows", [1, 2, 3, 4])
def test_tiff_stacks_that_tifffile_saves_as_planes(tmp_path, rows):
    sinograms = SCAN.counts[:, :rows].swapaxes(0, 1)
    planes = {"planarconfig": "separate"} if rows > 1 else {}
    tifffile.imwrite(tmp_path / "a.tif", sinograms, photometric="minisblack", **planes)
    scan = open_scan(tmp_path / "a.tif", angles="0:180", sinogram_order=True)
    np.testing.assert_array_equal(scan.read(slice(None))[0], SCAN.counts[:, :rows])


@given(st.integers(0, 10), st.integers(12, 24), st.integers(1, 7), st.integers(0, 4))
def test_any_views_and_rows_of_a_keyed_file(tmp_path_factory, start, stop, step, row):
    path = save_nxtomo(tmp_path_factory.mktemp("keyed") / "a.nx", SCAN)
    read = open_scan(path).take(slice(start, stop, step)).read(slice(row, None))[0]
    np.testing.assert_array_equal(read, SCAN.counts[start:stop:step, row:])


@pytest.mark.parametrize(
    ("shape", "chunks", "message"),
    [
        ((10**9, 10**6, 10**6), (1, 8, 8), "no data"),
        ((24, 9000, 9000), (1, 8, 8), "no data"),
        ((24, 1, 40_000), None, "limits"),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, shape, chunks, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "u1", chunks=chunks)[0, 0, 0] = 1
    with pytest.raises(ValueError, match=message):
        open_scan(tmp_path / "a.h5", angles="0:180")
