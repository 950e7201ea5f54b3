"""No run returns an empty map without saying why."""

import numpy as np
import pytest
from made_scans import load
from support import IMAGE, SINOGRAM, THETA, Rod, error, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec.volumes import read_settings

AIR = np.random.default_rng(0).normal(0, 0.1, (len(THETA), 4, 64))


def call_in_chunks(scan, **options):
    tomo = np.ascontiguousarray(scan.swapaxes(0, 1), np.float32)
    recon, centers = np.full((len(tomo), 64, 64), 1e-6, np.float32), np.full(len(tomo), 32.0)
    for k in range(len(tomo)):
        tfr.featrec(tomo[k : k + 1], centers[k : k + 1], recon[k : k + 1], THETA, **options)
    return recon


@pytest.mark.filterwarnings("error:.*is empty")
@pytest.mark.parametrize("ndim", [2, 3])
def test_strength_multiplies_the_weight_however_noisy_the_data_are(ndim):
    scan, record, expected = np.stack([noisy(SINOGRAM, 0.2, k) for k in range(3)], 1), [], []
    for strength in (1, 2, 4):
        result = tfr.reconstruct(
            scan, THETA, feature="gaussian", ndim=ndim, strength=strength, record=record
        )
        assert error(result[1], truth(IMAGE, "gaussian")) < 0.8  # an empty map has 1
        expected.append(strength * record[1].lam / (1 - record[1].lam))
    assert 4 * record[1].lam > 1  # so that multiplying lam would give zeros
    assert [solve.lam / (1 - solve.lam) for solve in record[1::3]] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [tfr.reconstruct, call_in_chunks])
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lam": 1}, "lam=1 "),
        ({"lam": 7}, "lam=7 "),
        ({"strength": 1e20}, "strength=1e"),
        ({"method": "l1", "lam": 1.5}, "lam=1.5 "),
        ({"method": "l1", "strength": 50}, "strength=50 "),
        ({"method": "tv", "lam": 0.95, "feature": "log"}, "lam=0.95 "),
        ({"feature": "canny", "high": 100}, "threshold"),
        ({"feature": "log_edges", "threshold": 100, "method": "fbp"}, "threshold"),
    ],
)
def test_an_empty_map_of_a_sample_comes_with_its_cause(solve, ndim, options, named):
    scan = np.stack([noisy(SINOGRAM, 0.05)] * 3, axis=1)
    given = (scan, THETA) if solve is tfr.reconstruct else (scan,)
    with pytest.warns(UserWarning, match=f"is empty.*{named}") as warned:
        result = solve(*given, ndim=ndim, projector="simd", **options)
    assert abs(result).max() < 1e-3
    assert sum("is empty" in str(warning.message) for warning in warned) == 1


@pytest.mark.parametrize("method", ["edge", "l1", "tv"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_scan_that_looks_like_noise_says_so(method, ndim):
    with pytest.warns(UserWarning, match="no sample could be told from the noise.*lam"):
        assert not tfr.reconstruct(AIR, THETA, method=method, ndim=ndim, projector="simd").any()
    with pytest.warns(UserWarning, match="no sample could be told"):
        call_in_chunks(AIR, method=method, ndim=ndim, projector="simd")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"feature": "canny"}, {"strength": 2}, {"method": "l1"}])
def test_rows_of_air_beside_a_sample_are_no_cause_for_a_warning(options):
    scan = AIR.copy()
    scan[:, 2] += SINOGRAM
    for result in (tfr.reconstruct(scan, THETA, **options), call_in_chunks(scan, **options)):
        assert result.any(axis=(1, 2)).tolist() == [False, False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "named", "stored"),
    [
        ("--lam 1", "lam=1 ", ["weight"] * 4),
        ("--feature canny --high 100", "threshold", ["air", "air", None, "air"]),
        ("--end-row 2", "no sample", ["air"] * 2),
    ],
)
def test_the_command_says_and_stores_why(featrec, flags, named, stored):
    np.save("a.npy", AIR + SINOGRAM[:, None] * (np.arange(4) == 2)[:, None])
    line = f"a.npy --angles 0:180 --rotation-axis 32 --input-kind line-integrals {flags}"
    said = featrec(f"recon {line} --nsino-per-chunk 1 -o out.h5")
    assert not load("out.h5").any()
    assert any("is empty" in text and named in text for text in said.splitlines())
    assert read_settings("out.h5")["plan"]["empty"] == stored
    assert "is empty" in featrec(f"try {line} --vary sigma --values 1")


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (0.05, {"feature": ["gaussian", "log"], "strength": 10}),
        (0.15, {"feature": "log", "sigma": [3, 0.6]}),
    ],
)
def test_one_empty_map_among_others_is_reported(noise, options):
    scan = noisy(Rod.tall(6).scan()[:, :1], noise)
    with pytest.warns(UserWarning, match="is empty"):
        kept, lost = tfr.reconstruct(scan, THETA, method="tv", projector="simd", **options)
    assert kept.any()
    assert not lost.any()


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--method l1 --lam 0.1", "--method tv --lam 0.1"])
def test_rows_without_data_are_not_blamed_on_the_weight(featrec, flags):
    scan, mask = np.stack([0 * SINOGRAM, SINOGRAM, SINOGRAM], 1), np.ones((3, 64), bool)
    mask[2] = False
    np.save("a.npy", scan)
    np.save("mask.npy", mask)
    line = "a.npy --angles 0:180 --rotation-axis 32 --input-kind line-integrals --mask mask.npy"
    line += f" {flags} --feature log --projector simd"
    assert "is empty" not in featrec(f"recon {line} -o out.h5")
    assert read_settings("out.h5")["plan"]["empty"] == ["air", None, "air"]
    assert "the mask" in featrec(f"try {line} --row 2 --vary sigma --values 1")
