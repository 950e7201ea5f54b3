"""A range of angles that is one step off, and moves of the sample that the file records."""

import h5py
import numpy as np
import pytest
from made_scans import SCAN, load, save_nxtomo
from support import distance, truth

from tomopy_featrec import phantoms
from tomopy_featrec.calibration.geometry.range_check import wrong_range
from tomopy_featrec.preprocess.rows import calibrated_slice
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram
from tomopy_featrec.volumes import read_settings

SIZE = 96
SHAPES = [one._replace(density=one.density / 70) for one in phantoms.porous(36, 6, 2, [-1, 0.6])]
LINE = "-o out.h5 --overwrite --feature log --projector simd"


def noisy(views):
    return views + np.random.default_rng(0).normal(0, 0.003, views.shape)


def advice_for(views, degrees):
    theta = np.deg2rad(degrees).astype("f4").astype(float)  # as the command rounds them
    raw = RawSinogram(views, np.ones(views.shape, bool), theta, views.shape[1] / 2)
    cause = wrong_range([calibrated_slice(raw)])
    return cause.advice if cause else ""


@pytest.mark.slow
@pytest.mark.parametrize(("count", "span"), [(24, 180), (90, 180), (120, 360)])
def test_a_range_is_checked_to_a_step(count, span):
    whole = noisy(phantoms.sinogram(SHAPES, np.deg2rad(np.linspace(0, span, count + 1)), SIZE))

    def advice(views, endpoint=False):
        return advice_for(views, np.linspace(0, span, len(views), endpoint))

    assert advice(whole[:-1]) == advice(whole, endpoint=True) == ""
    assert "one step more" in advice(whole)
    for wrong in (advice(whole[1:-1]), advice(whole[:-2]), advice(whole[:-1], endpoint=True)):
        assert "one step less" in wrong


@pytest.mark.slow
def test_the_ranges_of_measured_scans(featrec, shared_data):
    """The neutron scan is known to end with a view at 360 degrees."""
    line = f"info {shared_data / 'neutron360.tif'} --sigma 0 --rotation-axis 245.5 --angles 0:360"
    assert "span 360 degrees, not 359.2" in featrec(line)
    assert "0:180:inclusive" in featrec(f"{line} --no-refine")
    assert "span" not in featrec(f"{line}:inclusive")


def save_moving(motor, stated, moves, pixel=2.0):
    theta = phantoms.half_turn(moves.size)
    views = [
        phantoms.sinogram(SHAPES, theta[k : k + 1], SIZE, SIZE / 2 + move)
        for k, move in enumerate(moves)
    ]
    counts = 2e4 * np.exp(-noisy(np.array(views)))
    flats, darks = np.full((2, 1, SIZE), 2e4), np.zeros((1, 1, SIZE))
    save_nxtomo(
        "a.nx", SCAN._replace(counts=counts, flats=flats, darks=darks, degrees=np.rad2deg(theta))
    )
    with h5py.File("a.nx", "a") as file:
        sample, keys = file["scan 7/rock"], file["scan 7/line/pco/image_key_control"][()]
        positions = np.full(keys.size, 9.0)  # the sample is moved out for the flats
        positions[keys == 0] = 1.5 + stated * 2e-3
        sample[motor], sample["x_pixel_size"] = positions, pixel * 1e-6
        sample[motor].attrs["units"] = "mm"


MOVES = np.random.default_rng(1).normal(0, 2, 36)
MOVES -= MOVES.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("motor", "sign"), [("x_translation", 1), ("y_translation", -1)])
def test_recorded_moves_are_undone_with_either_sign(featrec, motor, sign):
    save_moving(motor, sign * MOVES, MOVES)
    assert "warning" not in featrec(f"recon a.nx {LINE}")
    np.testing.assert_allclose(np.array(read_settings("out.h5")["chosen"]["shifts"])[:, 1], MOVES)
    assert distance(load("out.h5")[0], truth(phantoms.image(SHAPES, SIZE), "log")) < 0.12


@pytest.mark.slow
def test_recorded_moves_that_the_frames_lack_are_only_reported(featrec):
    save_moving("x_translation", MOVES, 0 * MOVES)
    assert "x_translation, and that is not undone" in featrec(f"recon a.nx {LINE}")
    assert "shifts" not in read_settings("out.h5")["chosen"]
