"""``featrec`` called as TomoPy calls it, which needs no TomoPy."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from support import THETA, varied_stack

import tomopy_featrec as tfr

STACK, CENTERS = varied_stack(5)
ROWS = [slice(row, row + 1) for row in range(5)]
QUICK = {"feature": "log", "num_iter": 30, "projector": "simd"}


def call(chunks=(slice(None),), stack=STACK, recon=None, **keywords):
    tomo = np.ascontiguousarray(stack.swapaxes(0, 1), np.float32)
    recon = np.full((5, 48, 48), 1e-6, np.float32) if recon is None else recon
    center, theta = CENTERS.astype(np.float32), THETA.astype(np.float32)
    keywords = {"num_gridx": 48, "num_gridy": 48, "options": {}, **keywords}
    with ThreadPoolExecutor(2) as pool:
        jobs = [
            pool.submit(tfr.featrec, tomo[k], center[k], recon[k], theta, **keywords)
            for k in chunks
        ]
    for job in jobs:
        job.result()
    return recon


@pytest.mark.parametrize("chunks", [[slice(None)], [slice(3, 5), slice(0, 3)], ROWS])
def test_chunks_give_what_reconstruct_gives(chunks):
    mask = np.ones(STACK.shape, bool)
    mask[:, 3, 20], record = False, []
    options = {**QUICK, "mask": mask, "record": record}
    result = call(chunks, options=options)
    np.testing.assert_array_equal(
        result, tfr.reconstruct(STACK, THETA, CENTERS, mask=mask, **QUICK)
    )
    assert sorted(one.slice for one in record) == [0, 1, 2, 3, 4]
    assert options.keys() == {*QUICK, "mask", "record"}


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [[slice(None)], [slice(0, 3), slice(3, 4), slice(4, 5)]])
def test_chunks_of_a_volume_see_each_other(chunks):
    expected = tfr.reconstruct(STACK, THETA, CENTERS, ndim=3, **QUICK)
    np.testing.assert_array_equal(call(chunks, ndim=3, **QUICK), expected)


def test_slices_may_come_with_loose_centres():
    expected = tfr.reconstruct(STACK, THETA, CENTERS, **QUICK)
    np.testing.assert_array_equal(call(range(5), **QUICK), expected)


@pytest.mark.slow
def test_chunks_of_a_volume_with_loose_centres_are_refused():
    with pytest.raises(ValueError, match="centres of all rows"):
        call(range(5), ndim=3, **QUICK)


@pytest.mark.slow
def test_a_chunk_of_a_volume_writes_only_its_own_slices():
    result = call([slice(1, 3)], recon=np.zeros((5, 48, 48), np.float32), ndim=3, **QUICK)
    assert result.any(axis=(1, 2)).tolist() == [False, True, True, False, False]


def test_init_recon_is_the_start_value_of_l1():
    first = call(method="l1", **QUICK)
    expected = tfr.reconstruct(STACK, THETA, CENTERS, method="l1", init=first, **QUICK)
    np.testing.assert_array_equal(call(recon=first.copy(), method="l1", **QUICK), expected)


def test_no_thread_is_started():
    names = set()
    call(callback=lambda *_: names.update(one.name for one in threading.enumerate()), **QUICK)
    assert not any(name.startswith("featrec") for name in names)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"feature": "gradient"}, "gradient_row.*gradient_col.*gradient_magnitude"),
        ({"feature": ["log", "canny"]}, "Use reconstruct"),
        ({"sigma": 1, "options": {"sigma": 2}}, "Keep one"),
        ({"options": {"ncore": 2}}, "belongs to tomopy.recon"),
        ({"options": {"featur": "log"}}, "Did you mean 'feature'"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        call(**keywords)


def test_the_filter_options_of_gridrec_are_ignored():
    with_filter = call(filter_name="parzen", filter_par=[0.5, 8], method="fbp")
    np.testing.assert_array_equal(with_filter, call(method="fbp"))


def test_a_start_value_keeps_tv_for_the_smoothed_image():
    record, options = [], {"feature": "gaussian", "num_iter": 2, "projector": "simd"}
    call(record=record, **options)
    call(recon=np.ones((5, 48, 48), np.float32), record=record, **options)
    assert [one.method for one in record] == ["edge"] * 5 + ["tv"] * 5


@pytest.mark.parametrize("in_pool", [False, True], ids=["one after another", "in a pool"])
@pytest.mark.parametrize("fault", ["bad data", "a callback that raises once", "a lost chunk"])
def test_a_call_that_went_wrong_leaves_nothing_to_the_next(fault, in_pool):
    chunks, options = [slice(0, 2), slice(2, 4), slice(4, 5)], {**QUICK, "ndim": 3, "num_iter": 3}
    recon, spoilt, errors = np.zeros((5, 48, 48), np.float32), 2 * STACK, [ZeroDivisionError]
    spoilt *= np.nan if fault == "bad data" else 1

    def raise_once(*_):
        if errors and "callback" in fault:
            raise errors.pop()

    with (
        nullcontext() if fault == "a lost chunk" else pytest.raises((ValueError, ZeroDivisionError))
    ):
        # Without a pool, TomoPy does not start the chunks after one that failed.
        started = chunks[1:] if fault == "a lost chunk" else chunks if in_pool else chunks[:1]
        call(started, spoilt, recon, callback=raise_once, **options)
    for _ in range(2):
        call(chunks, recon=recon, **options)
        np.testing.assert_array_equal(recon, tfr.reconstruct(STACK, THETA, CENTERS, **options))
        recon[:] = 0


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_series_gives_one_step(ndim):
    options = {"ndim": ndim, "views_per_timestep": 12, **QUICK}
    with pytest.raises(ValueError, match="Choose it with timestep"):
        call(**options)
    film = tfr.reconstruct(STACK, THETA, CENTERS, **options)
    np.testing.assert_array_equal(call([slice(0, 3), slice(3, 5)], timestep=1, **options), film[1])
