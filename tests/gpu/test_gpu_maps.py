"""A GPU gives the CPU's maps. These tests need no ASTRA, so that they run wherever CuPy does."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.machine.devices import device_named

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

THETA, GOLDEN = phantoms.half_turn(20), np.arange(48) * 1.9416


def scan(theta=THETA, rows=3, width=40, columns=40):
    """Return rows that differ in their shapes and in their noise."""
    rng = np.random.default_rng(0)
    shapes = [phantoms.porous(0.44 * width, 5, row // 4, [-1, 0.6]) for row in range(rows)]
    tomo = np.stack([phantoms.sinogram(own, theta, columns) for own in shapes], axis=1)
    noise = np.linspace(0.003, 0.03, rows)[:, None] * rng.normal(size=tomo.shape)
    return np.float32(tomo / tomo.max() + noise), theta


def spoilt():
    tomo, theta = scan(phantoms.half_turn(60), 2, 64, 64)
    tomo[:, :, 21] += 0.1 * tomo.max()
    tomo[7, :, 30:33] += tomo.max()
    return tomo, theta


def distance(found, expected):
    return np.linalg.norm(np.subtract(found, expected)) / np.linalg.norm(expected)


LOG, AS_GIVEN = {"feature": "log"}, {"refine": False, "num_iter": 12}
CASES = {
    "slices": (scan, {"feature": "gradient"}),
    "volume": (lambda: scan(rows=13), {"ndim": 3, "feature": ["log", "gradient_slice"]}),
    "wedge": (lambda: scan(phantoms.half_turn(20, 110)), LOG),
    "truncated_volume": (lambda: scan(rows=5, width=50, columns=32), {"ndim": 3}),
    "merged_views": (lambda: scan(phantoms.half_turn(400)), LOG),
    "faults": (spoilt, LOG),
    "fly_scan": (scan, {"exposure_angle": "step"}),
    "paganin": (lambda: scan(rows=6), {"paganin": 2, "ndim": 3}),
    "series": (lambda: scan(GOLDEN, 2), {"views_per_timestep": [24, 6, 6, 6, 6]}),
    "volume_series": (lambda: scan(GOLDEN[:24], 4), {"views_per_timestep": 8, "ndim": 3}),
    "odd_grid": (scan, {"num_gridx": 33, "num_gridy": 51, "center": 20.2}),
    "laminography": (lambda: scan(GOLDEN[:16], 9), {"lamino_angle": 0.05, **AS_GIVEN}),
    "leaning_cone": (scan, {"lamino_angle": 0.02, "source_distance": 900, **AS_GIVEN}),
    "fans": (scan, {"source_distance": 900, **AS_GIVEN}),
    "l1": (scan, {"method": "l1", "num_iter": 30, **LOG}),
    "tv": (scan, {"method": "tv", "num_iter": 30, "init": np.zeros((40, 40)), **LOG}),
    "own_prior": (scan, {"prox": lambda image, _: image.clip(0), "num_iter": 9, **LOG}),
    "fbp": (scan, {"method": "fbp"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_gpu_gives_the_maps_and_the_records_of_the_cpu(cuda, case):
    make, options = CASES[case]
    (tomo, theta), on_cpu, on_gpu = make(), [], []
    expected = tfr.reconstruct(tomo, theta, projector="simd", record=on_cpu, **options)
    found = tfr.reconstruct(tomo, theta, device=cuda, record=on_gpu, **options)
    assert distance(found, expected) < 0.003
    assert {record.projector for record in on_gpu} <= {"cuda", "vectors"}
    for ours, theirs in zip(on_gpu, on_cpu, strict=True):
        assert (ours.error or 0) == pytest.approx(theirs.error or 0, rel=0.02)


def test_the_gpu_solves_a_wide_sample_on_two_grids(cuda, monkeypatch):
    monkeypatch.setattr("tomopy_featrec.calibration.grid._WIDEST_GRID", 48)
    tomo, theta = scan(rows=2, width=130)
    expected = tfr.reconstruct(tomo, theta, projector="simd", refine=False)
    assert distance(tfr.reconstruct(tomo, theta, device=cuda, refine=False), expected) < 0.003


def test_cupys_array_gives_one_back_from_its_own_gpu(cuda):
    (tomo, theta), device, record = scan(), device_named(cuda), []
    with device.in_use():
        given = device.put(tomo)
    found = tfr.reconstruct(given, theta, record=record)
    assert type(found) is type(given)
    assert found.device.id == given.device.id
    assert record[0].projector == "cuda"
    np.testing.assert_array_equal(found.get(), tfr.reconstruct(tomo, theta, device=cuda))
    np.testing.assert_array_equal(
        tfr.filter_sinogram(given, theta).get(), tfr.filter_sinogram(tomo, theta)
    )


def test_threads_with_different_angles_share_a_gpu(cuda):
    scans = [scan(phantoms.half_turn(views)) for views in (14, 17, 20, 23)]

    def solve(own):
        return tfr.reconstruct(*own, device=cuda, refine=False)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, scans))
    np.testing.assert_array_equal(together, list(map(solve, scans)))
