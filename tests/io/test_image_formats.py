"""Image files as their own libraries write them."""

import sys

import fabio
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from made_scans import SCAN, assert_same

from tomopy_featrec.scans import open_scan


def save_edf(path, frames):
    first, *others = frames.reshape(-1, *frames.shape[-2:])
    image = fabio.edfimage.EdfImage(first)
    for frame in others:
        image.append_frame(data=frame)
    image.write(str(path))


WRITERS = {
    "edf": save_edf,
    "edf.gz": save_edf,
    "fits": fits.writeto,
    "fits.gz": fits.writeto,
    "fits.fz": lambda path, frames: fits.CompImageHDU(frames).writeto(path),
    "mrc": mrcfile.write,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_stack_and_a_folder(tmp_path, suffix):
    WRITERS[suffix](stack := tmp_path / f"stack.{suffix}", SCAN.counts)
    assert_same(open_scan(stack, angles="0:180"), references=False)
    (tmp_path / "scan").mkdir()
    for name, frames in (("rod", SCAN.counts), ("ob", SCAN.flats), ("dark", SCAN.darks)):
        for number, frame in enumerate(frames):
            WRITERS[suffix](tmp_path / f"scan/{name}_{number}.{suffix}", frame)
    assert_same(open_scan(tmp_path / "scan", angles="0:180"))


@pytest.mark.parametrize("suffix", ["edf", "fits", "mrc"])
def test_a_file_that_is_cut_off(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"stack.{suffix}", SCAN.counts)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 10])
    with pytest.raises(OSError, match="cut off"):
        open_scan(path, angles="0:180")


@pytest.mark.parametrize(("suffix", "module"), [("edf", "fabio.edfimage"), ("fits", "astropy.io")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, suffix, module):
    WRITERS[suffix](path := tmp_path / f"stack.{suffix}", SCAN.counts)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        open_scan(path, angles="0:180")


def test_an_mrc_file_takes_the_angles_beside_it(tmp_path):
    mrcfile.write(path := tmp_path / "tilt.st", SCAN.counts, voxel_size=12.5)
    np.savetxt(tmp_path / "tilt.rawtlt", SCAN.degrees + 1)
    assert open_scan(path).theta[0] == pytest.approx(np.deg2rad(1))
    np.savetxt(tmp_path / "tilt.tlt", SCAN.degrees)
    assert_same(open_scan(path), references=False)
    assert open_scan(path).pixel_size == pytest.approx(0.00125)


def test_the_needle_with_its_old_header(shared_data, tmp_path):
    path = shared_data / "needle" / "HAADF.mrc"
    stored = np.fromfile(path, "<i2", offset=1024 + 131072).reshape(77, 256, 256)
    (tmp_path / "alone.mrc").symlink_to(path)
    for scan in (open_scan(one, horizontal_axis=True) for one in (path, tmp_path / "alone.mrc")):
        np.testing.assert_array_equal(
            scan.read(slice(90, 93))[0], stored[..., 90:93].swapaxes(1, 2)
        )
        np.testing.assert_allclose(np.rad2deg(scan.theta), np.arange(-76, 77, 2), atol=0.01)
        assert scan.pixel_size == pytest.approx(0.00336)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_s_calibration_and_thumbnails(tmp_path, compression):
    shifted, line = SCAN.counts + np.uint16(9000), {"cf": 0, "c0": -9000.0, "c1": 1.0}
    tifffile.imwrite(
        tmp_path / "a.tif", shifted, imagej=True, metadata=line, compression=compression
    )
    with tifffile.TiffWriter(tmp_path / "b.tif") as file:
        file.write(SCAN.counts[0, ::2, ::2], subfiletype=1)
        file.write(SCAN.counts, compression=compression)
    for name in ("a.tif", "b.tif"):
        assert_same(open_scan(tmp_path / name, angles="0:180"), references=False)


@pytest.mark.parametrize("metadata", [{}, None])
def test_colours_are_no_views(tmp_path, metadata):
    for number in range(3):
        options = {"photometric": "rgb", "planarconfig": "separate", "metadata": metadata}
        tifffile.imwrite(tmp_path / f"{number}.tif", SCAN.counts[:3], **options)
    for path in (tmp_path, tmp_path / "0.tif"):
        with pytest.raises(ValueError, match="greyscale"):
            open_scan(path, angles="0:180")


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}, 0.25),
        ({"ome": True, "metadata": {"PhysicalSizeX": 2, "PhysicalSizeXUnit": "nm"}}, 0.002),
        ({"imagej": True, "resolution": (4, 5), "metadata": {"unit": "um"}}, None),
        ({"resolution": (72, 72)}, None),
    ],
)
def test_the_pixel_size_of_a_tiff(tmp_path, options, size):
    tifffile.imwrite(tmp_path / "a.tif", SCAN.counts, **options)
    assert open_scan(tmp_path / "a.tif", angles="0:180").pixel_size == size


def test_masks_and_channels_are_no_views(tmp_path):
    units = [fits.PrimaryHDU(SCAN.counts), fits.ImageHDU(SCAN.counts // 9, name="UNCERT")]
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    assert_same(open_scan(tmp_path / "a.fits", angles="0:180"), references=False)
    both = np.stack([SCAN.counts] * 2, axis=1)
    for kind in ("imagej", "ome"):
        tifffile.imwrite(tmp_path / "a.tif", both, metadata={"axes": "TCYX"}, **{kind: True})
        with pytest.raises(ValueError, match="2 channels"):
            open_scan(tmp_path / "a.tif", angles="0:180")


def test_the_unsigned_bytes_of_imod(tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", np.full((4, 3, 5), 200, "u1").view("i1"))
    path.write_bytes(path.read_bytes()[:152] + b"IMOD" + path.read_bytes()[156:])
    assert (open_scan(path, angles="0:180").read(slice(None))[0] == 200).all()
