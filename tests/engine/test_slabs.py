"""A volume gives the same result however it is cut."""

import re
import tracemalloc

import numpy as np
import pytest
from support import THETA, Rod, worst_slice

import tomopy_featrec as tfr
from tomopy_featrec.engine import slabs
from tomopy_featrec.phantoms import half_turn

ROD = Rod.tall(52)
OPTIONS = {"feature": "log", "ndim": 3, "projector": "simd"}


def least_budget(scan, theta, **options):
    with pytest.raises(MemoryError, match="Raise memory_gb") as refusal:
        tfr.reconstruct(scan, theta, memory_gb=1e-5, **options)
    return float(re.search(r"needs (\S+) GiB", str(refusal.value))[1])


@pytest.mark.parametrize(
    ("rod", "theta", "noise"),
    [
        (ROD, THETA, 0.005),
        (ROD, half_turn(10), 0.05),
        (ROD, half_turn(24, 115), 0.01),
        (ROD._replace(radius=21), THETA, 0.003),
    ],
    ids=["plain", "noisy", "wedge", "overhang"],
)
def test_the_least_budget_that_is_asked_for_leaves_no_seam(rod, theta, noise, monkeypatch):
    scan, depths, record = rod.scan(theta, noise), [], []
    whole = tfr.reconstruct(scan, theta, **OPTIONS)
    run = slabs._SlabJob._run_slab
    monkeypatch.setattr(
        slabs._SlabJob,
        "_run_slab",
        lambda job, core, *rest: depths.append(core) or run(job, core, *rest),
    )
    budget = least_budget(scan, theta, **OPTIONS)
    cut = tfr.reconstruct(scan, theta, memory_gb=budget, record=record, **OPTIONS)
    assert len(depths) > 1
    assert worst_slice(cut, whole) < 0.03
    assert len({one.lam for one in record}) == 1


@pytest.mark.parametrize("method", ["edge", "l1", "fbp"])
def test_threads_change_no_bit(method):
    options = {**OPTIONS, "feature": ["gradient", "canny"], "method": method}
    scan = Rod.tall(21, 64).scan()
    alone, shared = (tfr.reconstruct(scan, THETA, ncore=n, **options) for n in (1, 3))
    for first, second in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(first, second)


def test_memory_keeps_to_the_budget_and_does_not_grow_with_the_rows():
    options = {**OPTIONS, "feature": "canny", "num_iter": 2, "ncore": 2, "mend": False}

    def peak(rows, theta=THETA, **more):
        scan = np.tile(Rod.tall(16, 64).scan(theta), (1, rows // 16, 1))
        tracemalloc.start()
        result = tfr.reconstruct(scan, theta, **options | more)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held - result.nbytes

    peak(16)
    assert peak(144) < 1.1 * peak(64)
    assert peak(64, half_turn(24, 140), memory_gb=0.018, feature="log") < 0.018 * 2**30
