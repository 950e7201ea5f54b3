"""HDF5 files as detectors and facilities leave them."""

import subprocess
import sys

import h5py
import numpy as np
import pint
import pytest
from made_scans import SCAN, assert_same, save_exchange, save_nxtomo
from nxtomo import NXtomo

from tomopy_featrec.scans import open_scan

HOLD_OPEN = """
import sys, h5py
file = h5py.File(sys.argv[1], "a", libver="latest")
if sys.argv[2] == "swmr":
    file.swmr_mode = True
print(flush=True)
input()
"""


def mirrored(frames, flips):
    return np.flip(frames, tuple("fyx".index(axis) for axis in flips))


@pytest.mark.parametrize("flips", ["", "x", "y", "xy"])
def test_what_the_nxtomo_package_writes(tmp_path, flips):
    units, scan = pint.get_application_registry(), NXtomo()
    detector = scan.instrument.detector
    detector.data = mirrored(
        np.concatenate([SCAN.darks, SCAN.flats, SCAN.counts, SCAN.counts[:1]]), flips
    )
    detector.image_key_control = np.repeat([2, 1, 0, -1], [2, 3, 24, 1])
    detector.set_transformation_from_lr_flipped("x" in flips)
    detector.set_transformation_from_ud_flipped("y" in flips)
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * units.micrometer
    scan.sample.x_pixel_size = scan.sample.y_pixel_size = 650 * units.nanometer
    scan.sample.rotation_angle = np.r_[np.zeros(5), SCAN.degrees, 0] * units.degree
    scan.save(str(tmp_path / "a.nx"), "entry0000")
    opened = open_scan(tmp_path / "a.nx")
    assert_same(opened)
    assert opened.pixel_size == pytest.approx(0.65)
    turned = open_scan(tmp_path / "a.nx", horizontal_axis=True).read(slice(3, 9))[0]
    np.testing.assert_array_equal(turned, SCAN.counts[..., 3:9].swapaxes(1, 2))


@pytest.mark.parametrize("way", ["flag", "turn about z"])
def test_older_ways_to_mirror_left_and_right(tmp_path, way):
    stored = {name: mirrored(getattr(SCAN, name), "x") for name in ("counts", "flats", "darks")}
    with h5py.File(save_nxtomo(tmp_path / "a.nx", SCAN._replace(**stored)), "a") as file:
        if way == "flag":
            file["scan 7/line/pco/x_flipped"] = True
        else:  # before version 3 of the nxtomo package, z pointed up
            file["scan 7"].attrs["version"] = 1.4
            turn = file.create_dataset("scan 7/line/pco/transformations/rz", data=180)
            turn.attrs.update(transformation_type="rotation", vector=[0, 0, 1], units="deg")
    np.save(tmp_path / "flats.npy", stored["flats"])
    for flats in (None, tmp_path / "flats.npy"):
        assert_same(open_scan(tmp_path / "a.nx", flats=flats))


def test_values_that_stand_in_for_darks_and_angles(tmp_path):
    path = save_exchange(tmp_path / "a.h5", SCAN, data_dark=0 * SCAN.darks, theta=None)
    stated = {
        "rotation/rotation_start": 0,
        "rotation/rotation_step": 7.5,
        "rotation/num_angles": 24,
    }
    with h5py.File(path, "a") as file:
        for name, value in {**stated, "dark_fields/dark_field_value": 100}.items():
            file[f"process/acquisition/{name}"] = [value]
    scan = open_scan(path)
    np.testing.assert_allclose(np.rad2deg(scan.theta), SCAN.degrees)
    np.testing.assert_array_equal(scan.read(slice(0, 2))[2], np.full((1, 2, 48), 100))
    with h5py.File(path, "a") as file:
        file["process/acquisition/rotation/num_angles"][0] = 30
    with pytest.raises(ValueError, match="30 angles for 24 views"):
        open_scan(path)


def test_frames_that_were_never_written(tmp_path, caplog):
    path = save_exchange(tmp_path / "a.h5", SCAN, data=None, data_white=None)
    with h5py.File(path, "a") as file:
        data, flats = (
            file.create_dataset(
                f"exchange/{name}", (count, 5, 48), "u2", chunks=(2, 3, 48), fillvalue=65535
            )
            for name, count in (("data", 24), ("data_white", 5))
        )
        data[:9], data[10:22], data[22, :3], flats[:3] = (
            SCAN.counts[:9],
            SCAN.counts[10:22],
            7,
            SCAN.flats,
        )
    assert_same(open_scan(path), np.r_[:9, 10:22])
    assert "3 of 24 views that were never written" in caplog.text


@pytest.mark.parametrize("mode", ["plain", "swmr"])
def test_a_file_that_a_writer_holds(tmp_path, mode, caplog):
    with h5py.File(
        path := tmp_path / "a.h5", "w", libver="latest" if mode == "swmr" else None
    ) as file:
        file["exchange/data"], file["exchange/theta"] = SCAN.counts, SCAN.degrees
    command = [sys.executable, "-c", HOLD_OPEN, path, mode]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        try:
            assert_same(open_scan(path), references=False)
        finally:
            writer.kill()
    assert "may not be complete" in caplog.text


def test_virtual_sources_with_a_pattern_behind_a_link(tmp_path):
    (folder := tmp_path / "beamline").mkdir()
    for number, part in enumerate(np.split(SCAN.counts, 4)):
        with h5py.File(folder / f"part{number}.h5", "w") as file:
            file["data"] = part
    with h5py.File(save_exchange(folder / "a.h5", SCAN, data=None), "a") as file:
        endless, block = (h5py.h5s.UNLIMITED, 5, 48), (6, 5, 48)
        space, layout = (
            h5py.h5s.create_simple((24, 5, 48), endless),
            h5py.h5p.create(h5py.h5p.DATASET_CREATE),
        )
        space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), block, block)
        layout.set_virtual(space, b"part%b.h5", b"data", h5py.h5s.create_simple(block))
        h5py.h5d.create(file["exchange"].id, b"data", h5py.h5t.NATIVE_UINT16, space, layout)
    (tmp_path / "link.h5").symlink_to(folder / "a.h5")
    assert_same(open_scan(tmp_path / "link.h5"))
    assert folder / "part3.h5" in open_scan(tmp_path / "link.h5").files
    (folder / "part1.h5").unlink()
    with pytest.raises(OSError, match=r"part1\.h5, which is missing"):
        open_scan(folder / "a.h5")


def test_external_raw_files_are_read_and_fingerprinted(tmp_path):
    SCAN.counts.tofile(raw := tmp_path / "frames.raw")
    with h5py.File(path := save_exchange(tmp_path / "a.h5", SCAN, data=None), "a") as file:
        file.create_dataset(
            "exchange/data", SCAN.counts.shape, "u2", external=[(raw.name, 0, SCAN.counts.nbytes)]
        )
    assert_same(open_scan(path))
    before = open_scan(path).fingerprint()
    raw.write_bytes(raw.read_bytes() + b"more")
    assert open_scan(path).fingerprint() != before


def test_a_group_for_each_frame_and_patterns_for_them(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name, frames in (("frame", SCAN.counts), ("gain", SCAN.flats), ("dark", SCAN.darks)):
            file.update({f"{name}_{k}/data": frame for k, frame in enumerate(frames)})
    with pytest.raises(ValueError, match=r"/gain_0/data.*--data-path"):
        open_scan(path, angles="0:180")
    assert_same(open_scan(path, angles="0:180", flats="/gain_*"))
    assert_same(open_scan(path, angles="0:180", data_path="frame_*"), references=False)


def test_stacks_of_flats_beside_single_views(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({f"view_{k}": frame for k, frame in enumerate(SCAN.counts)})
        file["flats"], file["darks"] = SCAN.flats, SCAN.darks
    assert_same(open_scan(path, angles="0:180"))
    with h5py.File(path, "a") as file:
        file["view_24"] = h5py.ExternalLink("gone.h5", "/data")
    with pytest.raises(OSError, match=r"gone\.h5"):
        open_scan(path, angles="0:180")


def test_unwritten_frames_behind_a_virtual_dataset(tmp_path):
    with h5py.File(path := save_exchange(tmp_path / "a.h5", SCAN, data=None), "a") as file:
        raw = file.create_dataset("raw", SCAN.counts.shape, "u2", fillvalue=65535)
        raw[:20], layout = SCAN.counts[:20], h5py.VirtualLayout(raw.shape, "u2")
        layout[:] = h5py.VirtualSource(raw)
        file.create_virtual_dataset("exchange/data", layout)
    assert_same(open_scan(path), slice(20))


def test_datasets_of_several_frames_each(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(
            {
                f"entry/data_{k + 1:06}": part
                for k, part in enumerate(np.split(SCAN.counts, [10, 20]))
            }
        )
    assert_same(open_scan(path, angles="0:180", data_path="entry"), references=False)
