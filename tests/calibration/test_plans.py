"""Calibration happens once, sees every row, and its plan is stored with the result."""

from collections import Counter

import numpy as np
import pytest
from made_scans import load
from support import SHAPES, SINOGRAM, SIZE, THETA, Rod, error, noisy, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.pipeline import Preparation, reconstruct_scan
from tomopy_featrec.preprocess import rows
from tomopy_featrec.preprocess.faults.zingers import in_views
from tomopy_featrec.preprocess.sinogram.raw import RawSinogram
from tomopy_featrec.preprocess.survey import occupied_rows
from tomopy_featrec.scans import open_scan
from tomopy_featrec.volumes import read_settings

TALL = Rod.tall(80).scan()


@pytest.fixture
def screened(monkeypatch):
    """Count how often each sinogram is screened."""
    counts, screen = Counter(), rows.screen

    def counting(raw):
        counts[raw.values.astype(np.float32).tobytes()] += 1
        return screen(raw)

    monkeypatch.setattr(rows, "screen", counting)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"ndim": 3}, {"ndim": 3, "method": "fbp"}, {"feature": "gaussian"}], ids=str
)
def test_a_call_screens_each_row_once(screened, options):
    iterations = {} if "method" in options else {"num_iter": 2}
    tfr.reconstruct(TALL, THETA, projector="simd", ncore=1, **options, **iterations)
    assert list(screened.values()) == [1] * 80


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--ndim 3", "--ndim 2", "--ndim 3 --binning 1"])
def test_the_command_screens_each_row_once_though_it_has_to_find_the_axis(
    featrec, screened, monkeypatch, flags
):
    unbinned, find = [], in_views.find_zingers
    monkeypatch.setattr(in_views, "find_zingers", lambda *given: unbinned.append(1) or find(*given))
    np.save("a.npy", TALL)
    featrec(f"recon a.npy --angles 0:180 --num-iter 2 --nsino-per-chunk 16 -o out.h5 {flags}")
    is_binned = "binning" in flags
    assert list(screened.values()) == [1] * (40 if is_binned else 80)
    assert len(unbinned) == 80 * is_binned


def test_a_row_that_has_changed_is_screened_anew():
    screenings, measured = rows.Screenings(mend=True), np.ones(SINOGRAM.shape, bool)
    hit = SINOGRAM.copy()
    hit[5, 30] += 50
    for views, expected in ((SINOGRAM, []), (hit, [[5, 30]]), (hit, [[5, 30]]), (SINOGRAM, [])):
        faults, _ = screenings.examined(0, RawSinogram(views, measured, THETA, SIZE / 2))
        assert np.argwhere(faults.left_out).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filled", "noise", "haze"),
    [([9], 0.003, 0), ([9], 0, 0), ([0], 0.003, 0), ([4, 14], 0.003, 0), ([9], 0.003, 0.005)],
    ids=["one row", "without noise", "the first row", "two films", "in a haze"],
)
def test_a_sample_one_row_thick_gets_the_weight_of_a_thick_one(filled, noise, haze):
    def solve(chosen):
        scan, record = np.zeros((len(THETA), 20, SIZE)), []
        scan += haze * SINOGRAM.max() * np.sin(np.linspace(0, np.pi, SIZE)) ** 2
        scan[:, chosen] = SINOGRAM[:, None]
        result = tfr.reconstruct(
            noisy(scan, noise), THETA, ndim=3, feature="gradient", record=record
        )
        return result, record[0].lam

    (result, lam), volume = solve(filled), np.zeros((20, SIZE, SIZE))
    volume[filled] = phantoms.image(SHAPES, SIZE)
    assert lam == pytest.approx(solve(range(20))[1], rel=0.2)
    assert error(result, truth_3d(volume, "gradient")) < 0.1


def test_a_truncated_sample_one_row_thick_gets_the_wider_grid():
    scan, record = np.zeros((len(THETA), 9, SIZE)), []
    scan[:, 4] = phantoms.sinogram(phantoms.porous(42, 9, 1, [-1]), THETA, SIZE)
    tfr.reconstruct(noisy(scan, 0.002), THETA, ndim=3, num_iter=1, record=record)
    assert record[4].truncated
    assert record[4].grid == (record[4].reach * SIZE,) * 2
    assert 84 < record[4].grid[0] <= 128


@pytest.mark.parametrize(
    ("signal", "noise", "expected"),
    [
        ([0, 5, 5, 5, 0, 900, 0, 0], [1] * 8, [1, 2, 3, 5]),
        ([0, 2, 2, 2, 0, 900, 0, 0], [1, 1, 1, 1, 1, 800, 1, 1], [1, 2, 3, 5]),
        ([0, 0, 0, 2, 0, 0], [1] * 6, [3]),
        ([0, 0, 45, 900, 45, 0], [1] * 6, [3]),
        ([0, 0, 0], [1] * 3, [0, 1, 2]),
    ],
    ids=["a film in a faint sample", "a broken row", "a faint film", "a blurred film", "nothing"],
)
def test_one_row_sets_the_standard_only_if_it_is_the_sample(signal, noise, expected):
    assert np.flatnonzero(occupied_rows(np.array(signal), np.array(noise))).tolist() == expected


@pytest.mark.parametrize("output", ["out.h5", "out"])
@pytest.mark.parametrize(("method", "ndim"), [("edge", 2), ("edge", 3), ("l1", 2), ("fbp", 3)])
def test_the_plan_is_stored_with_the_result(featrec, method, ndim, output):
    scan, record = Rod(rows=6, radius=16).scan(center=24.5) + 3, []
    np.save("a.npy", scan)
    reconstruct_scan(
        open_scan("a.npy", angles="0:180"), output, 24.5, nsino_per_chunk=4, record=record,
        preparation=Preparation(input_kind="line-integrals"), feature="gradient", method=method,
        ndim=ndim, projector="simd",
    )  # fmt: skip
    plan = read_settings(output)["plan"]
    for name in ("slice", "method", "projector", "lam", "mu", "num_iter", "noise", "truncated"):
        assert plan[name] == [getattr(solve, name) for solve in record]
    assert plan["grid"] == [list(solve.grid) for solve in record]
    assert set(plan["center"]) == {24.5}
    np.testing.assert_allclose(plan["air"], 3, atol=0.1)
    if method == "edge":
        np.testing.assert_allclose(plan["contrast"], 1, rtol=0.6)  # the rod's density


def test_a_stored_plan_gives_its_slice_again(featrec):
    stack = np.stack([noisy(SINOGRAM, level) for level in (0, 0.01, 0.05)], axis=1)
    np.save("a.npy", stack)
    featrec("recon a.npy --angles 0:180 --rotation-axis 32 --no-mend --feature log -o out.h5")
    plan = read_settings("out.h5")["plan"]
    for k, expected in enumerate(load("out.h5")):
        given = {name: plan[name][k] for name in ("center", "lam", "num_iter", "projector")}
        again = tfr.reconstruct(stack[:, k], THETA, feature="log", mend=False, **given)
        np.testing.assert_array_equal(again[0], expected)


@pytest.mark.slow
def test_the_plan_of_a_tall_scan_fits_into_its_file(featrec):
    np.save(
        "a.npy", np.tile(Rod(rows=1, size=16, radius=6, balls=()).scan() * 1e-7 / 3, (1, 300, 1))
    )
    featrec("recon a.npy --angles 0:180 --rotation-axis 8 --method l1 --num-iter 1 -o out.h5")
    assert read_settings("out.h5")["plan"]["slice"] == sorted([*range(300)] * 2)


@pytest.mark.slow
def test_mixed_methods_are_listed_in_the_order_of_the_features(featrec):
    scan, record = Rod.tall(12, 48).scan(columns=32)[:, :1], []
    tfr.reconstruct(scan, THETA, feature=["gaussian", "log"], lam=0.02, record=record)
    assert [solve.method for solve in record] == ["tv", "edge"]
    np.save("a.npy", scan)
    line = "a.npy --angles 0:180 --rotation-axis 16 --input-kind line-integrals"
    featrec(f"recon {line} --feature gaussian,log,gradient --lam 0.02 -o out.h5")
    plan = read_settings("out.h5")["plan"]
    assert dict(zip(plan["method"], plan["features"], strict=True)) == {"tv": [0], "edge": [1, 2]}
