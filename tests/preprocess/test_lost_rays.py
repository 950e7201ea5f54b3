"""Rays without information are left out, and are called what they are."""

import numpy as np
import pytest
from made_scans import SCAN, load, save_exchange
from scipy import ndimage
from support import distance, truth

from tomopy_featrec import phantoms
from tomopy_featrec.calibration.values import guess_kind
from tomopy_featrec.phantoms import Ellipse, half_turn
from tomopy_featrec.prepare import line_integrals
from tomopy_featrec.preprocess.detector.lost_rays import DetectorLimits, Loss
from tomopy_featrec.preprocess.detector.normalise import from_fields
from tomopy_featrec.volumes import read_settings

SIZE, THETA, BEAM, DARK = 96, half_turn(40), 20_000, 100
SHAPES = [one._replace(density=one.density / 70) for one in phantoms.porous(36, 6, 2, [-1, 0.6])]
LIGHT = np.exp(-phantoms.sinogram(SHAPES, THETA, SIZE))[:, None].repeat(2, axis=1)
PIN = [Ellipse(12, 2, 2.5, 2.5, 0, 4)]
AWAY = ndimage.distance_transform_edt(phantoms.image(PIN, SIZE) == 0) > 7


def counts(light, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.poisson(BEAM * light) + rng.normal(DARK, 2, light.shape)).round().astype("u2")


DATA, FLATS, DARKS = (
    counts(LIGHT),
    counts(np.ones((6, 2, SIZE)), 1),
    counts(np.zeros((6, 2, SIZE)), 2),
)


def run(featrec, data=DATA, flats=FLATS):
    """Return the error away from the pin, the kinds of pixels that were lost, and the log."""
    arrays = {"data": data, "data_white": flats, "data_dark": DARKS, "theta": np.rad2deg(THETA)}
    save_exchange("a.h5", SCAN, **arrays)
    printed = featrec(
        "recon a.h5 -o out.h5 --overwrite --feature log --projector simd --rotation-axis 48"
    )
    lost = read_settings("out.h5")["findings"]["lost_pixels"]
    error = distance(load("out.h5")[0][AWAY], truth(phantoms.image(SHAPES, SIZE), "log")[AWAY])
    return error, {kind for kind, count in lost.items() if count}, printed


def test_opaque_metal(featrec):
    clean, lost, _ = run(featrec)
    assert not lost
    shadow = np.exp(-phantoms.sinogram(PIN, THETA, SIZE))[:, None]
    error, lost, printed = run(featrec, counts(LIGHT * shadow))
    assert error < 1.5 * clean
    assert lost == {"opaque"}
    assert "such as metal" in printed
    assert "dead" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dtype", "marker"), [("u4", 2**32 - 1), ("i4", -1), ("f4", -2), ("u2", 65535)]
)
def test_the_gap_between_two_modules(featrec, dtype, marker):
    data, flats = DATA.astype(dtype), FLATS.astype(dtype)
    data[..., 30:33] = flats[..., 30:33] = marker
    error, lost, printed = run(featrec, data, flats)
    assert error < 1.3 * run(featrec)[0]
    assert lost == {"gap"}
    assert "warning" not in printed


@pytest.mark.parametrize(("limit", "gain"), [(16383, 1), (65520, 4)])
def test_saturation(featrec, limit, gain):
    data, flats = (np.minimum(gain * one.astype(int), limit).astype("u2") for one in (DATA, FLATS))
    _, lost, printed = run(featrec, data, flats)
    assert lost == {"saturated_air"}
    assert f"flats' pixels are saturated, at {limit} counts" in printed


def test_dead_pixels_stay_dead_pixels(featrec):
    data, flats = DATA.copy(), FLATS.copy()
    data[7, 0, 40] = data[:, 1, 60:62] = flats[:, 0, 20:22] = data[:, 0, 20:22] = 0
    _, lost, printed = run(featrec, data, flats)
    assert lost == {"dead"}
    assert f"met {1 + 4 * 40} dead pixels" in printed


def test_neither_a_steady_beam_nor_a_faint_one_loses_a_ray_that_has_light():
    steady = np.round(30_000 * LIGHT)
    assert not line_integrals(steady, np.full((2, 2, SIZE), 30_000))[1].any()
    faint = np.random.default_rng(0).poisson(8 * LIGHT)
    np.testing.assert_array_equal(line_integrals(faint, np.full((2, 2, SIZE), 8))[1], faint == 0)


def test_air_that_is_barely_saturated_still_holds_the_outline_and_spots_go(featrec):
    def dimmed(frames):
        return np.minimum((frames - DARK) * 16_400.0 / BEAM + DARK, 16_383).astype("u2")

    error, lost, printed = run(featrec, dimmed(DATA), dimmed(FLATS))
    assert error < 1.3 * run(featrec)[0]
    assert "do not fit" not in printed
    data = np.minimum(DATA.astype(int) * 2 // 3, 16_383).astype("u2")
    data[::2, :, 40:44], data[0, 0, 0] = 16_383, 16_000
    assert "saturated" in run(featrec, data, FLATS // 3 * 2)[1] - lost


def test_a_plate_that_is_dark_from_its_edge_keeps_those_rays():
    light = np.exp(-phantoms.sinogram([Ellipse(0, 0, 40, 3, 0, 0.1)], THETA, SIZE))[:, None]
    assert not line_integrals(counts(light), FLATS[:, :1], DARKS[:, :1])[1].any()


def test_the_zeros_of_a_dim_scan_are_no_dead_pixels(featrec):
    data, flats = (
        DARK + np.random.default_rng(0).poisson(12 * one) for one in (LIGHT, 1 + 0 * LIGHT)
    )
    assert run(featrec, data - 1, flats)[1] == {"no_light"}


def losses_of(frames, kind="counts", flat=None, dark=None):
    limits = DetectorLimits.of(frames, None, None) if kind == "counts" else None
    return from_fields(frames, flat, dark, kind, None, None, limits)[1]


def test_an_offset_is_not_called_dead_pixels():
    for kind in ("counts", "transmission"):
        for frames in (LIGHT - LIGHT.mean(), LIGHT.mean() - LIGHT):
            losses = losses_of(frames, kind)
            assert (losses == Loss.NO_LIGHT).any()
            assert np.mean(losses == Loss.DEAD) < 0.01
    losses = losses_of(DATA, flat=FLATS[0], dark=FLATS[1])
    assert not (losses == Loss.DEAD).any()


def test_a_border_without_values_is_left_out_and_is_not_the_beam():
    frames = (BEAM * LIGHT).astype("f4")
    frames[:30, :, :5] = frames[10:, :, -3:] = frames[4, 1, 50] = np.nan
    expected = np.where(np.isnan(frames), Loss.GAP, Loss.NONE)
    expected[4, 1, 50] = Loss.DEAD
    np.testing.assert_array_equal(losses_of(frames), expected)
    assert guess_kind(frames) == "counts"
    tomo, is_lost = line_integrals(frames)
    np.testing.assert_allclose(tomo[~is_lost], -np.log(LIGHT[~is_lost]), atol=1e-4)


@pytest.mark.parametrize(("flats", "hit"), [(3, 2), (6, 2), (6, 4)])
@pytest.mark.parametrize("value", [40_000, np.nan])
def test_several_flats_that_fail_in_one_pixel(flats, hit, value):
    """Six flats are often three before the scan and three after it, and each set is averaged."""
    spoilt = FLATS[:flats].astype("f4")
    spoilt[:hit, 1, 40] = value
    tomo, is_lost = line_integrals(BEAM * LIGHT + DARK, spoilt, DARKS)
    assert not is_lost.any()
    np.testing.assert_allclose(tomo, -np.log(LIGHT), atol=0.03)
