"""What MRC, FITS, EDF and NXtomo files say beside their frames, and the text files with them."""

import fabio
import h5py
import mrcfile
import numpy as np
import pytest
from astropy.io import fits
from made_scans import SCAN, assert_same, measure, save_nxtomo
from mrcfile.dtypes import get_ext_header_dtype

from tomopy_featrec.scans import open_scan


def frames_of(path, **options):
    return open_scan(path, angles="0:180", **options).read(slice(None))[0]


def patch(path, offset, values):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(values.tobytes())


def save_mrc(path, extended, kind):
    with mrcfile.new(path, SCAN.counts) as file:
        file.set_extended_header(extended)
        file.header.exttyp = kind
    return path


def mdoc_of(degrees):
    sections = (
        f"[ZValue = {k}]\r\nTiltAngle = {a:g}\r\nDose = 3\r\n" for k, a in enumerate(degrees)
    )
    return "PixelSpacing = 2\r\n\r\n[T = Tilt axis angle = 85.3]\r\n\r\n" + "\r\n".join(sections)


def test_bytes_are_unsigned_if_the_header_s_maximum_says_so(tmp_path):
    values = np.arange(240, dtype="u1").reshape(4, 6, 10)
    mrcfile.write(path := tmp_path / "a.mrc", values.view("i1"))
    np.testing.assert_array_equal(frames_of(path), values.view("i1"))
    patch(path, 76, np.array([0, 239], "<f4"))
    np.testing.assert_array_equal(frames_of(path), values)


@pytest.mark.parametrize("kind", [b"FEI1", b"FEI2"])
def test_angles_in_fei_s_headers_come_before_an_mdoc_s(tmp_path, kind):
    records = np.zeros(24, get_ext_header_dtype(kind))
    records["Metadata size"], records["Alpha tilt"] = records.itemsize, SCAN.degrees
    records["Pixel size X"] = 2.5e-10
    (tmp_path / "a.mdoc").write_text(mdoc_of(SCAN.degrees[::-1]))
    scan = open_scan(save_mrc(tmp_path / "a.mrc", records, kind))
    assert_same(scan, references=False)
    assert scan.pixel_size == pytest.approx(2.5e-4)


@pytest.mark.parametrize("kind", [b"SERI", b""])
def test_angles_in_serialem_s_header(tmp_path, kind):
    """Each record has the angle, the stage's position and the magnification. More are reserved."""
    records = np.full((30, 4), 77, "<i2")
    records[:24, 0] = np.rint(100 * SCAN.degrees)
    patch(path := save_mrc(tmp_path / "a.st", records, kind), 128, np.array([8, 1 + 4 + 8], "<i2"))
    assert_same(open_scan(path), references=False)
    patch(path, 128, np.array([8, 2 + 8], "<i2"))  # a montage's coordinates, and no angle
    with pytest.raises(ValueError, match="no angles"):
        open_scan(path)


def test_angles_in_an_mdoc_file(tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", SCAN.counts)
    (mdoc := tmp_path / "a.mrc.mdoc").write_text(text := mdoc_of(SCAN.degrees))
    for angles in (None, mdoc):
        assert_same(open_scan(path, angles=angles), references=False)
    for spoilt, message in (("Tilt = 7.5", "one TiltAngle for each"), ("TiltAngle = 7,5", "line")):
        mdoc.write_text(text.replace("TiltAngle = 7.5", spoilt))
        with pytest.raises(ValueError, match=message):
            open_scan(path)


@pytest.mark.parametrize("fill", [0, 30_000])
def test_the_filled_borders_of_an_aligned_stack_have_no_value(tmp_path, fill):
    noise = np.random.default_rng(0).normal(0, 50, (24, 5, 64))
    frames = (4e4 * np.exp(-measure(columns=64, center=32).tomo) + noise).astype("u2")
    frames = np.pad(frames, [(0, 0), (0, 0), (8, 8)], "edge") + np.arange(80, dtype="u2") % 7
    frames[:, :, 40] = fill  # this is no border
    expected = frames.astype("f4")
    for view, width in zip(expected, np.arange(24) % 13 - 6, strict=True):
        view[:, slice(width) if width >= 0 else slice(width, None)] = np.nan
    mrcfile.write(path := tmp_path / "a.ali", np.nan_to_num(expected, nan=fill).astype("u2"))
    np.testing.assert_array_equal(frames_of(path), expected)


def test_air_without_noise_is_no_border(tmp_path):
    mrcfile.write(path := tmp_path / "a.mrc", tomo := SCAN.tomo.astype("f4"))
    assert not tomo[..., 0].any()
    np.testing.assert_array_equal(frames_of(path), tomo)


@pytest.mark.parametrize("suffix", ["fits", "fits.gz"])
@pytest.mark.parametrize("zero", [0, 32768])
def test_blank_pixels_of_fits(tmp_path, suffix, zero):
    stored = (SCAN.counts // 2).astype("i2")
    stored[3, 2, 7] = -999
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BLANK=-999, BZERO=zero, BSCALE=1)
    unit.writeto(path := tmp_path / f"a.{suffix}")
    expected = np.where(stored == -999, np.nan, stored.astype(int) + zero)
    np.testing.assert_array_equal(frames_of(path), expected)


def save_esrf(folder, motor, info):
    """Save with three frames on the way back, and with the sum of 20 darks."""

    def save(name, frame, degrees=0):
        header = {"motor_mne": "sx srot sz", "motor_pos": f"1.5 {degrees} -2"}
        fabio.edfimage.EdfImage(frame, header).write(str(folder / f"{name}.edf"))

    for number, frame in enumerate([*SCAN.counts, *SCAN.counts[[0, 12, 0]]]):
        save(f"rod_{number:04}", frame, [*motor, 180, 90, 0][number])
    save("refHST0000", SCAN.flats[1])
    save("darkend0000", 20 * SCAN.darks[0])
    lines = "Energy=   19.5", "Distance= 120", "TOMO_N=  24", "DARK_N=  20", "PixelSize= 0.65", info
    (folder / "rod_.info").write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("motor", "info", "angles"),
    [
        (SCAN.degrees, "ScanRange= 360", None),
        (SCAN.degrees // 30 * 30, "ScanRange= 180", None),
        (0 * SCAN.degrees, "Prefix= rod_", "0:180"),
    ],
    ids=["from the motor", "the motor is stale", "given"],
)
def test_a_scan_of_the_esrf(tmp_path, motor, info, angles, caplog):
    save_esrf(tmp_path, motor, info)
    scan = open_scan(tmp_path, angles=angles)
    projections, _, darks = scan.read(slice(None))
    np.testing.assert_array_equal(projections, SCAN.counts)
    np.testing.assert_allclose(np.rad2deg(scan.theta), SCAN.degrees)
    np.testing.assert_allclose(darks, SCAN.darks[:1], rtol=1e-6)
    assert (scan.pixel_size, *scan.acquisition[:2]) == (0.65, 19.5, 120)
    assert not caplog.text


def test_an_esrf_scan_with_parts_missing(tmp_path, caplog):
    save_esrf(tmp_path, 0 * SCAN.degrees, "ScanRange= 180")
    assert open_scan(tmp_path, angles="0:180:inclusive").shape[0] == 25
    (tmp_path / "rod_0005.edf").unlink()
    np.testing.assert_allclose(np.rad2deg(open_scan(tmp_path).theta), np.delete(SCAN.degrees, 5))
    (tmp_path / "rod_.info").unlink()
    open_scan(tmp_path, angles="0:180")
    assert "may be a sum of darks" in caplog.text


@pytest.mark.parametrize("attribute", ["unit", "units", "Units"])
def test_the_unit_of_a_length_in_nxtomo(tmp_path, attribute):
    with h5py.File(path := save_nxtomo(tmp_path / "a.nx", SCAN), "a") as file:
        file["scan 7/rock/x_pixel_size"] = 0.002
        file["scan 7/rock/x_pixel_size"].attrs[attribute] = "mm"
    assert open_scan(path).pixel_size == 2
