"""What the command says about how far a result can be trusted, and a detector that is rolled."""

import re

import numpy as np
import pytest
from made_scans import load
from matplotlib.image import imread
from scipy import ndimage
from support import Rod, ball_scan, distance, noisy, truth_3d

from tomopy_featrec import phantoms
from tomopy_featrec.cli import trial
from tomopy_featrec.io.volumes import hdf5, preview
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.volumes import read_settings

THETA, ROD = half_turn(32), Rod()
LINE = "a.npy --angles 0:180 --feature log,gradient"


@pytest.mark.slow
@pytest.mark.draws
def test_recon_prints_stores_and_draws_the_error_and_info_foretells_it(featrec, monkeypatch):
    np.save("a.npy", ROD.scan(THETA, 0.02))
    drawn, draw = [], preview.cuts_sheet
    monkeypatch.setattr(
        preview, "cuts_sheet", lambda cuts, *more: drawn.extend(cuts) or draw(cuts, *more)
    )
    printed = featrec(f"recon {LINE} --ndim 3 -o out.h5")
    stored = read_settings("out.h5")["findings"]["error"]
    foretold = featrec(f"info {LINE} --ndim 3")
    for name, label in zip(("log", "gradient"), drawn, strict=True):
        true = distance(load("out.h5", f"features/{name}"), truth_3d(ROD.volume(), name))
        assert true / 1.7 < stored[name] < 1.7 * true
        assert f"{100 * stored[name]:.0f} % for {name}" in printed
        assert label == f"{name}, error about {100 * stored[name]:.0f} %"
        assert true / 2 < int(re.search(rf"(\d+) % for {name}", foretold)[1]) / 100 < 2 * true
    assert "cannot show a distortion" in printed


def test_a_missing_wedge_is_named_as_unseen_and_fbp_has_no_estimate(featrec):
    np.save("a.npy", Rod(rows=1).scan(half_turn(20, 120)))
    line = "recon a.npy --angles 0:120 --rotation-axis 24 -o out.h5 --overwrite"
    assert "cannot show the directions in the missing wedge" in featrec(line)
    assert "estimated error" not in featrec(f"{line} --method fbp")
    assert read_settings("out.h5")["findings"]["error"] == {"gradient_magnitude": None}


@pytest.fixture
def labels(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        trial, "contact_sheet", lambda panels, *_, **__: drawn.extend(dict(panels)) or b""
    )
    return drawn


@pytest.mark.slow
def test_try_shows_how_few_views_would_do(featrec, labels):
    np.save(
        "a.npy",
        noisy(phantoms.sinogram(phantoms.porous(44, 25, 1, [-1]), half_turn(72), 96), 0.005),
    )
    printed = featrec("try a.npy --angles 0:180 --vary views")
    counts, errors = np.array([re.findall(r"\d+", label) for label in labels[:-1]], int).T
    assert counts.tolist() == [72, 48, 36, 24, 18, 12, 9, 6]
    assert errors[0] < errors[3] < errors[-1] / 3
    assert labels[0] in printed
    assert "from 2 to 72" in featrec(
        "try a.npy --angles 0:180 --vary views --values 80 -o b.png", 1
    )


@pytest.mark.slow
def test_try_spans_the_axes_that_a_short_arc_leaves_in_doubt(featrec, labels):
    np.save(
        "a.npy", noisy(phantoms.sinogram(phantoms.pebble(50), half_turn(20, 25), 96, 57.0), 0.03)
    )
    featrec("try a.npy --angles 0:25 --method fbp")
    axes = [float(label.split()[1]) for label in labels[:-1]]
    assert min(axes) < 57 - 6
    assert max(axes) > 57 + 6


@pytest.mark.slow
@pytest.mark.draws
@pytest.mark.parametrize("offset", [0, 2])
def test_a_warning_stays_with_the_result_through_a_resumed_run(featrec, monkeypatch, offset):
    np.save("a.npy", scan := ROD.scan(THETA, 0.005))
    line = "recon a.npy --angles 0:180 --feature canny --projector simd -o out.h5"
    line += f" --rotation-axis {scan.shape[2] / 2 + offset}"
    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "write", lambda *_: 1 / 0)
        featrec(line, 1)
    said = featrec(f"{line} --resume")
    stored = read_settings("out.h5")["findings"]["warning"] or ""
    red, green = np.moveaxis(imread("out.h5.png")[:60, :, :2], 2, 0)
    shown = ["do not fit" in said, "do not fit" in stored, (red - green > 0.5).any()]
    assert shown == [bool(offset)] * 3


def rolled_scan(degrees, rows=48, columns=72):
    """Return the scan of some balls on a detector that is rolled, and their volume."""
    rng, middle = np.random.default_rng(0), (columns - 1) / 2
    balls = [
        (z, *middle + rng.uniform(-19, 19, 2), rng.uniform(3, 5), 1)
        for z in range(-8, rows + 24, 2)
    ]
    tall = ball_scan(balls, THETA, rows + 16, columns)
    turned = ndimage.rotate(tall, degrees, (1, 2), reshape=False, mode="nearest")
    return noisy(turned[:, 8:-8], 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [4, -2])
def test_a_rolled_detector_is_turned_back(featrec, degrees):
    line = "recon a.npy --angles 0:180 --feature log --projector simd"
    np.save("a.npy", rolled_scan(0))
    assert "turning" not in featrec(f"{line} -o upright.h5")
    np.save("a.npy", rolled_scan(degrees))
    assert "do not fit" not in featrec(f"{line} -o out.h5")
    assert read_settings("out.h5")["chosen"]["roll_degrees"] == pytest.approx(degrees, abs=0.1)
    assert distance(load("out.h5")[5:-5], load("upright.h5")[5:-5]) < 0.08
    featrec(f"{line} -o blocks.h5 --nsino-per-chunk 5")
    np.testing.assert_array_equal(load("blocks.h5"), load("out.h5"))
    axis = " ".join(map(str, read_settings("out.h5")["chosen"]["rotation_axis"]))
    featrec(f"{line} -o row.h5 --rotation-axis {axis} --start-row 24 --end-row 25")
    np.testing.assert_array_equal(load("row.h5")[0], load("out.h5")[24])
