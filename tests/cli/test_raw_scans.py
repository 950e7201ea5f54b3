"""Scans with what goes wrong at a beamline, through the command."""

import h5py
import numpy as np
import pytest
from scipy import ndimage
from support import Rod, distance, error, truth

import tomopy_featrec as tfr
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.volumes import read_settings

ROD = Rod(rows=4, size=64, radius=25, layer=9, balls=((1, -9, 6, 7, -1), (2, 11, -7, 6, 0.8)))
THETA, BEAM, DARK, DEPTH = half_turn(36), 20_000, 100, 0.02
LIGHT = np.exp(-DEPTH * ROD.scan(THETA, 0))
OPEN = np.ones((8, *LIGHT.shape[1:]))
LINE = "recon a.h5 -o out.h5 --overwrite --feature log --projector simd"


def counts(light, seed=0):
    return np.random.default_rng(seed).poisson(BEAM * light + DARK).astype(np.uint16)


def save(data=None, flats=None, darks=None, theta=THETA):
    with h5py.File("a.h5", "w") as file:
        file["exchange/data"] = counts(LIGHT) if data is None else data
        file["exchange/data_white"] = counts(OPEN, 1) if flats is None else flats
        file["exchange/data_dark"] = counts(0 * OPEN, 2) if darks is None else darks
        file["exchange/theta"] = np.rad2deg(theta)


def result(path="out.h5"):
    with h5py.File(path) as file:
        return file["exchange/data"][()]


def log_error():
    return error(result(), np.stack([truth(one, "log") for one in DEPTH * ROD.volume()]))


def spots_in_flats():
    flats = counts(OPEN, 1)
    flats[[0, 3, 3, 6], [0, 1, 2, 3], [20, 33, 34, 41]] = 60_000
    save(flats=flats)


def lit_darks():
    save(darks=counts(OPEN * np.repeat([0, 1], [3, 5])[:, None, None], 2))
    return "5 of 8 darks that had light"


def flats_without_beam():
    save(flats=counts(OPEN * np.repeat([0, 1], [2, 6])[:, None, None], 1))
    return "2 of 8 flats that had no beam"


def views_without_beam():
    save(counts(LIGHT * ~np.isin(np.arange(36), [9, 10])[:, None, None]))
    return "left out 2 views in some or all slices (9, 10)"


def fading_beam():
    save(counts(LIGHT * np.linspace(1, 0.7, 36)[:, None, None]))
    return "drifting level in 4 of 4 slices"


def moving_beam():
    beam = 1 + 0.1 * np.sin((np.arange(64) - np.linspace(0, 3, 36)[:, None, None]) / 2.5)
    save(counts(LIGHT * beam), counts(OPEN * beam[[0] * 4 + [-1] * 4], 1))
    return "interpolating between 2 sets of flats"


def bright_spots():
    data = counts(LIGHT)
    for view, row, column in np.random.default_rng(0).integers(0, data.shape, (25, 3)):
        data[view, row : row + 2, column : column + 3] = 50_000
    save(data)
    return "rays with spots"


@pytest.mark.slow
@pytest.mark.parametrize(
    "spoil",
    [
        spots_in_flats,
        lit_darks,
        flats_without_beam,
        views_without_beam,
        fading_beam,
        moving_beam,
        bright_spots,
    ],
)
def test_a_raw_scan_comes_out_as_a_clean_one_and_the_run_says_what_it_did(featrec, spoil):
    save()
    assert "warning" not in featrec(LINE)
    clean, expected = log_error(), spoil()
    printed = featrec(LINE)
    assert log_error() < 1.2 * clean
    assert read_settings("out.h5")["chosen"]["rotation_axis"] == pytest.approx([32, 32], abs=0.1)
    assert (expected or "found the rotation axis") in printed
    assert "do not fit" not in printed


@pytest.mark.slow
def test_no_mend_leaves_the_spots_in(featrec):
    bright_spots()
    featrec(f"{LINE} --rotation-axis 32 --no-mend")
    assert log_error() > 0.5
    assert read_settings("out.h5")["findings"]["rays_left_out"] == 0


def test_flats_between_the_views_are_interpolated_by_their_place(featrec):
    gain = 1 + 0.1 * np.sin(np.arange(64) / 2) * np.sin(np.pi * np.arange(37) / 36)[:, None, None]
    frames, keys = [], []
    for first in range(0, 37, 9):
        frames += [*OPEN[:3] * gain[first], *(LIGHT * gain[:36])[first : first + 9]]
        keys += [1] * 3 + [0] * len(LIGHT[first : first + 9])
    with h5py.File("a.h5", "w") as file:
        file["frames"], file["image_key"] = counts(np.array(frames)) - DARK, keys
    assert "5 sets of flats" in featrec(f"{LINE} --data-path frames --angles 0:180")
    assert log_error() < 0.1


def test_a_run_without_flats_says_so(featrec):
    np.save("a.npy", counts(LIGHT))
    assert "there are no flats" in featrec("recon a.npy -o out.h5 --angles 0:180 --method fbp")


@pytest.mark.slow
def test_a_full_turn_called_a_half_turn_finds_no_axis(featrec):
    save(counts(np.exp(-DEPTH * ROD.scan(2 * THETA, 0))))
    for printed in (featrec(f"{LINE} --no-refine"), featrec("info a.h5 --no-refine")):
        assert "do not fit: their angles likely span about 360 degrees" in printed
        assert "found the rotation axis" not in printed


def test_a_wide_mask_is_no_misfit(featrec):
    mask = np.ones(LIGHT.shape, bool)
    mask[10:20, :, 20:44] = False
    np.save("mask.npy", mask)
    save(counts(LIGHT * np.where(mask, 1, 0.05)))
    assert "do not fit" not in featrec(f"{LINE} --mask mask.npy --rotation-axis 32")


def test_the_better_axis_is_given_in_unbinned_pixels(featrec):
    save(counts(np.exp(-DEPTH * ROD.scan(THETA, 0, 32.0))))
    printed = featrec(f"{LINE} --binning 1 --rotation-axis 35")
    assert float(printed.split("likely at ")[1].split(";")[0]) == pytest.approx(32, abs=0.2)


@pytest.mark.slow
def test_align_undoes_jitter_in_any_blocks_and_stores_the_shifts(featrec):
    rod, shifts = Rod.tall(20, 48), np.random.default_rng(0).normal(0, 1, (36, 2))
    scan = [
        ndimage.shift(v, s, mode="nearest")
        for v, s in zip(rod.scan(THETA, 0.002), shifts, strict=True)
    ]
    np.save("a.npy", scan)
    line = "recon a.npy --angles 0:180 --projector simd --method fbp"
    assert "jitter" in featrec(f"{line} -o shaken.h5 --rotation-axis 24 --no-refine")
    assert "do not fit" not in featrec(f"{line} -o out.h5 --align")
    featrec(f"{line} -o blocks.h5 --align --nsino-per-chunk 3")
    assert distance(result("blocks.h5"), result()) < 1e-3
    stored = np.array(read_settings("out.h5")["chosen"]["shifts"])
    assert np.diff(stored - shifts, axis=0).std() < 0.1


def test_a_horizontal_axis_is_stood_upright(featrec):
    save(*(one.swapaxes(1, 2) for one in (counts(LIGHT), counts(OPEN, 1), counts(0 * OPEN, 2))))
    featrec(f"{LINE} --horizontal-axis")
    assert log_error() < 0.1


@pytest.mark.slow
def test_the_raw_spheres_come_out_like_their_cleaned_copy(featrec, shared_data):
    flags = "--angles 0:364.8 --binning 2 --start-row 72 --end-row 88"
    printed = featrec(LINE.replace("a.h5", f"{shared_data / 'spheres'} {flags}"))
    assert "do not fit" not in printed
    cleaned, theta = np.load(shared_data / "spheres_all_views.npy")[:, 10:14], half_turn(375, 360)
    expected = tfr.reconstruct(cleaned, theta, feature="log", method="fbp", mend=False)
    few = tfr.reconstruct(cleaned[::10], theta[::10], feature="log", projector="simd")
    assert error(result()[:, 16:-16, 16:-16], expected) < 1.1 * error(few, expected)


@pytest.mark.slow
def test_the_aligned_needle_has_no_tilt(featrec, shared_data):
    needle = shared_data / "needle"
    flags = f"--angles {needle / 'HAADF.rawtlt'} --start-row 60 --end-row 130 --proj-step 3"
    printed = featrec(f"info {needle / 'aligned.npy'} {flags}")
    assert "tilted" not in printed
    assert "do not fit" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--binning 1", "--binning 0"])
def test_l1_takes_the_scan_as_it_is_at_any_binning(featrec, flags):
    data, flats = counts(LIGHT), counts(OPEN, 1)
    data[[5, 20], 1, [30, 12]] = flats[3, 2, 40] = 60_000
    save(data, flats)
    line = f"{LINE} --method l1 --num-iter 20 --rotation-axis 32 {flags}"
    featrec(line)
    default = result()
    featrec(f"{line} --no-mend")
    np.testing.assert_array_equal(default, result())
    save()
    featrec(line)
    assert distance(default, result()) > 0.05  # the zingers show
