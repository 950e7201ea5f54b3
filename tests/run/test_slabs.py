"""A volume gives the same result however it is cut."""

import re
import tracemalloc

import numpy as np
import pytest
from support import THETA, Rod, worst_slice

import tomopy_featrec as tfr
from tomopy_featrec.machine import memory
from tomopy_featrec.phantoms import half_turn
from tomopy_featrec.run import flow, scheduler
from tomopy_featrec.run.budget import Budget

ROD = Rod.tall(52)
OPTIONS = {"feature": "log", "ndim": 3, "projector": "simd"}


def watch_blocks(monkeypatch):
    blocks, solve = [], scheduler.solve_block
    monkeypatch.setattr(
        scheduler,
        "solve_block",
        lambda task, block, *rest: blocks.append(block) or solve(task, block, *rest),
    )
    return blocks


def least_budget(scan, theta, **options):
    with pytest.raises(MemoryError, match="Raise memory_gb") as refusal:
        tfr.reconstruct(scan, theta, memory_gb=1e-5, **options)
    return float(re.search(r"needs (\S+) GiB", str(refusal.value))[1])


@pytest.mark.slow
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
    scan, record = rod.scan(theta, noise), []
    whole = tfr.reconstruct(scan, theta, **OPTIONS)
    blocks = watch_blocks(monkeypatch)
    budget = least_budget(scan, theta, **OPTIONS)
    cut = tfr.reconstruct(scan, theta, memory_gb=budget, record=record, **OPTIONS)
    assert len(blocks) > 1
    assert worst_slice(cut, whole) < 0.03
    assert len({one.lam for one in record}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "l1", "fbp"])
def test_threads_change_no_bit(method):
    options = {**OPTIONS, "feature": ["gradient", "canny"], "method": method}
    scan = Rod.tall(21, 64).scan()
    alone, shared = (tfr.reconstruct(scan, THETA, ncore=n, **options) for n in (1, 3))
    for first, second in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize("projector", ["simd", "auto"])
def test_a_tight_budget_cuts_alike_on_any_number_of_cores(monkeypatch, projector):
    scan, options = ROD.scan(), {**OPTIONS, "num_iter": 4, "projector": projector}
    budget, blocks = 1.4 * least_budget(scan, THETA, ncore=1, **options), watch_blocks(monkeypatch)
    alone = tfr.reconstruct(scan, THETA, memory_gb=budget, ncore=1, **options)
    expected = list(blocks)
    assert len(expected) > 1
    for cores in (2, 7, 64):
        blocks.clear()
        shared = tfr.reconstruct(scan, THETA, memory_gb=budget, ncore=cores, **options)
        assert sorted(blocks, key=min) == expected
        np.testing.assert_array_equal(shared, alone)


def test_the_default_budget_cuts_alike_on_a_machine_with_more_cores(monkeypatch):
    monkeypatch.setattr(memory, "GIB", 2**19)  # so that a gibibyte for each core would be tight
    blocks, cuts = watch_blocks(monkeypatch), []
    for cores in (2, 64):
        monkeypatch.setattr(memory, "usable_cores", lambda cores=cores: cores)
        tfr.reconstruct(ROD.scan(), THETA, num_iter=1, mend=False, **OPTIONS)
        cuts.append(set(blocks))
        blocks.clear()
    assert cuts[0] == cuts[1]


@pytest.mark.slow
@pytest.mark.parametrize(("slabs_of_room", "together"), [(1.5, 1), (2.5, 2), (9, 3)])
def test_slabs_run_side_by_side_as_far_as_the_budget_allows(monkeypatch, slabs_of_room, together):
    seen, workers = [], flow.local_workers
    monkeypatch.setattr(Budget, "bytes_for", lambda self, lanes, *_: lanes * 2**20)
    monkeypatch.setattr(
        flow, "local_workers", lambda *given: seen.append(given[1]) or workers(*given)
    )
    scan, blocks = np.tile(Rod.tall(16).scan(), (1, 13, 1)), watch_blocks(monkeypatch)
    options = {**OPTIONS, "num_iter": 1, "mend": False, "memory_gb": slabs_of_room * 64 / 1024}
    tfr.reconstruct(scan, THETA, ncore=3, **options)
    assert seen == [together]
    assert sorted(row for block in blocks for row in block) == list(range(208))
    assert len(blocks) == 4  # of 64 lanes, with seven more rows at each seam


@pytest.mark.slow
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
    one_slab = peak(160, ncore=1)
    assert peak(320, ncore=1) < 1.1 * one_slab
    # Two slabs are in memory at once, never three. The scheduler decides if their peaks coincide.
    assert 1.2 * one_slab < peak(320) < 2.5 * one_slab
    assert peak(64, half_turn(24, 140), memory_gb=0.018, feature="log") < 0.018 * 2**30


def test_the_outermost_slices_are_not_much_noisier_than_the_rest():
    rod = Rod(rows=12, size=96, radius=40, layer=12, balls=())
    clean, noisy = (
        tfr.reconstruct(rod.scan(THETA, level), THETA, lam=0.2, **OPTIONS) for level in (0, 0.06)
    )
    errors = np.linalg.norm((noisy - clean).reshape(12, -1), axis=1)
    assert errors[[0, -1]].mean() < 1.6 * errors[3:9].mean()
