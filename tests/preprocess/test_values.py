"""Values that are no plain line integrals are converted, or left out."""

import numpy as np
import pytest
import tifffile
from made_scans import load, measure, save_exchange, save_tiffs
from support import IMAGE, SINOGRAM, THETA, distance, noisy, truth

import tomopy_featrec as tfr

LINES, LOG = noisy(SINOGRAM, 0.003) / 50, truth(IMAGE, "log") / 50
SCAN = measure(rows=2, center=24)


def overwritten(columns, value):
    lines = LINES.copy()
    lines[:, columns] = value
    return lines


@pytest.mark.parametrize(
    "lines",
    [
        overwritten([20], 0),
        overwritten([39, 40], 0),
        overwritten([0, 1, 63], -np.log(1e-6)),
        overwritten([62, 63], 9),
        overwritten([0, 1], np.inf),
    ],
)
def test_dead_columns_and_black_borders_are_left_out(lines):
    with pytest.warns(UserWarning, match="Left out|dead pixels"):
        assert distance(tfr.reconstruct(lines, THETA, feature="log")[0], LOG) < 0.13


@pytest.mark.parametrize("beam", [1, 5000])
def test_light_with_a_black_border_is_converted(beam):
    with pytest.warns(UserWarning, match="logarithm|Left out"):
        result = tfr.reconstruct(beam * np.exp(-overwritten([0, 1], np.inf)), THETA, feature="log")
    assert distance(result[0], LOG) < 0.13


def as_from_the_plain_scan(featrec, name):
    save_exchange("plain.h5", SCAN)
    featrec("recon plain.h5 --output expected.h5 --feature log")
    featrec(f"recon {name} --output found.h5 --feature log")
    return distance(load("found.h5"), load("expected.h5")) < 0.03


@pytest.mark.parametrize("values", [SCAN.tomo, np.exp(-SCAN.tomo)])
@pytest.mark.parametrize(
    "fields", [{}, {"data_white": 1.0 + 0 * SCAN.flats, "data_dark": 0 * SCAN.darks}]
)
def test_normalised_views_are_not_normalised_again(featrec, values, fields):
    save_exchange("scan.h5", SCAN, data=values.astype("f4"), **fields)
    assert as_from_the_plain_scan(featrec, "scan.h5")


def test_flats_are_corrected_with_their_own_darks(featrec, tmp_path):
    extra = np.random.default_rng(0).integers(2000, 6000, SCAN.darks.shape[1:], np.uint16)
    folder = save_tiffs(tmp_path / "scan", SCAN._replace(flats=SCAN.flats + extra))
    for number, dark in enumerate(SCAN.darks + extra):
        tifffile.imwrite(folder / f"dark_flat_{number}.tif", dark)
    np.savetxt("angles.txt", SCAN.degrees)
    assert as_from_the_plain_scan(featrec, "scan --angles angles.txt")


@pytest.mark.parametrize("seed", range(3))
def test_zingers_do_not_split_the_flats(featrec, seed):
    rng = np.random.default_rng(seed)
    flats = rng.poisson(np.repeat(SCAN.flats[1:2], 6, 0)).astype("f4")
    save_exchange("clean.h5", SCAN, data_white=flats)
    flats[rng.integers(0, 6, 6), rng.integers(0, 2, 6), rng.integers(0, 48, 6)] = 4e5
    flats[:2, 0, 17] = 4e5
    save_exchange("hit.h5", SCAN, data_white=flats)
    for name in ("clean", "hit"):
        featrec(f"recon {name}.h5 --output {name}_log.h5 --feature log")
    assert distance(load("hit_log.h5"), load("clean_log.h5")) < 0.05
