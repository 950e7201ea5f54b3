"""A scan without darks has its offset read from the noise, and none is made up."""

import numpy as np
import pytest
from made_scans import Measured, load, save_exchange
from support import distance, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.scans import open_scan

THETA, SHAPES, BEAM = phantoms.half_turn(60), phantoms.porous(42, 12, 8, [-1, 0.6]), 2e4
DENSITY = 2 / 84


def saved(path, offset=0.0, read_noise=0.0, share=None):
    """Count photons, or with ``share`` let the noise be that share of the counts."""
    rng = np.random.default_rng(0)
    beam = BEAM * rng.uniform(0.9, 1.1, (12, 96))
    light = beam * np.exp(-DENSITY * phantoms.sinogram(SHAPES, THETA, 96))[:, None]
    counts, flats = (
        (rng.normal(own, share * own) if share else rng.poisson(own))
        + rng.normal(offset, read_noise, own.shape)
        for own in (light, np.array([beam] * 5))
    )
    return save_exchange(path, Measured(counts, flats, None, np.rad2deg(THETA), light))


def found(path):
    return tfr.calibrate(open_scan(path), method="fbp").dark_level


def test_an_offset_is_subtracted(featrec):
    saved("offset.h5", 0.08 * BEAM)
    assert "shows an offset" in featrec("recon offset.h5 --output log.h5 --feature log")
    assert distance(load("log.h5")[6], DENSITY * truth(phantoms.image(SHAPES, 96), "log")) < 0.08


@pytest.mark.parametrize("noise", [{}, {"read_noise": 80}, {"share": 0.01}], ids=str)
def test_no_kind_of_noise_passes_for_an_offset(tmp_path, noise):
    assert not found(saved(tmp_path / "scan.h5", **noise))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.08])
def test_the_measured_tooth_shows_the_offset_that_it_is_given(shared_data, tmp_path, share):
    scan = open_scan(shared_data / "tooth.h5")
    counts, flats, darks = scan.read(slice(2))
    beam = np.median(flats)
    frames = (own - darks.mean(axis=0) + share * beam for own in (counts, flats))
    path = save_exchange(tmp_path / "scan.h5", Measured(*frames, None, np.rad2deg(scan.theta), 0))
    assert found(path) / beam == pytest.approx(share, rel=0.25)
