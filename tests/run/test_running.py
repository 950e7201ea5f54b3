"""Batches, threads, memory, progress and interruption."""

import gc
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from support import SINOGRAM, THETA, astra_objects, varied_stack

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.machine import jit, memory
from tomopy_featrec.methods.edge.constants import REVISION_SHARE


@pytest.mark.slow
@pytest.mark.parametrize("projector", ["simd", "auto"])
@pytest.mark.parametrize("method", ["edge", "l1", "tv"])
def test_a_slice_depends_on_neither_batch_nor_threads(method, projector):
    stack, centers = varied_stack(7)
    options = {"feature": "log", "method": method, "projector": projector}
    together = tfr.reconstruct(stack, THETA, centers, ncore=1, **options)
    np.testing.assert_array_equal(
        tfr.reconstruct(stack, THETA, centers, ncore=3, **options), together
    )
    for k in (1, 4):
        alone = tfr.reconstruct(stack[:, k], THETA, centers[k], ncore=2, **options)
        np.testing.assert_array_equal(alone[0], together[k])


@pytest.mark.parametrize("method", ["edge", "l1", "tv"])
def test_num_iter_is_exact(method):
    seen, record = [], []
    tfr.reconstruct(
        SINOGRAM, THETA, feature="log", method=method, num_iter=7, record=record,
        callback=lambda *report: seen.append(report),
    )  # fmt: skip
    assert seen == [(0, k + 1, change) for k, change in enumerate(record[0].changes)]
    assert record[0].num_iter == 7


@pytest.mark.slow
@pytest.mark.parametrize("method", ["edge", "l1", "tv", "fbp"])
def test_working_memory_stays_in_the_budget_for_any_number_of_slices(method):
    options = {"projector": "simd", "ncore": 2, "memory_gb": 0.004, "method": method}
    options["num_iter"] = None if method == "fbp" else 2
    tfr.reconstruct(SINOGRAM, THETA, **options)
    stack = np.broadcast_to(SINOGRAM[:, None], (len(THETA), 80, 64))
    tracemalloc.start()
    result = tfr.reconstruct(stack, THETA, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - result.nbytes < 0.004 * 2**30


@pytest.mark.slow
@pytest.mark.parametrize(("method", "ndim"), [("edge", 2), ("edge", 3), ("l1", 2), ("tv", 2)])
@pytest.mark.parametrize("projector", ["simd", "astra"])
def test_an_iteration_allocates_no_image_and_no_sinogram(method, ndim, projector):
    theta, growth = np.linspace(0, 3, 64), []
    stack = np.stack([phantoms.sinogram(phantoms.pebble(128), theta, 128)] * 14, axis=1)

    def watch(index, iteration, change):
        if index == 0:
            held, peak = tracemalloc.get_traced_memory()
            growth.append(peak - held)
            tracemalloc.reset_peak()

    options = {"feature": "log", "method": method, "projector": projector, "ncore": 1, "ndim": ndim}
    tfr.reconstruct(stack[::8, :, ::8], theta[::8], num_iter=2, **options)
    tracemalloc.start()
    tfr.reconstruct(stack, theta, num_iter=7, callback=watch, **options)
    tracemalloc.stop()
    del growth[int(REVISION_SHARE * 7)]  # which searches the residual for faults
    assert max(growth[1:6]) < stack.nbytes / 3


def test_a_thread_waits_for_its_share_of_the_budget():
    waited, entered = threading.Event(), threading.Event()

    def second():
        with memory.reserved(60, 100, waited.set):
            entered.set()

    with ThreadPoolExecutor(1) as pool, memory.reserved(60, 100, lambda: None):
        pool.submit(second)
        assert waited.wait(30)
        assert not entered.is_set()
    assert entered.is_set()


def test_progress_shows_only_when_asked_or_on_a_terminal(capsys):
    tfr.reconstruct(SINOGRAM, THETA, num_iter=2)
    assert capsys.readouterr().err == ""
    tfr.reconstruct(SINOGRAM, THETA, num_iter=2, progress=True)
    assert "1/1" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("host", ["reconstruct", "tomopy"])
def test_ctrl_c_ends_a_run_that_would_not_end(host, request):
    call = "t.reconstruct(*scan, **options)"
    if host == "tomopy":
        request.getfixturevalue("tomopy")
        call = "import tomopy; tomopy.recon(*scan, algorithm=t.featrec, nchunk=2, **options)"
    script = f"""
import signal, numpy as np, tomopy_featrec as t
signal.signal(signal.SIGINT, signal.default_int_handler)
scan = np.random.default_rng(0).random((8, 32, 32)), np.linspace(0, 3, 8)
say = lambda index, iteration, change: iteration == 20 and print(flush=True)
options = dict(ncore=2, lam=0.1, num_iter=10**9, projector="simd", callback=say)
{call}"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as process:
        try:
            process.stdout.readline()
            os.kill(process.pid, signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_compiling_needs_no_writable_cache(monkeypatch):
    def refuse(self, function):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(numba.core.caching.FunctionCache, "__init__", refuse)
    assert jit.compiled(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize(("step", "fault"), [("save", OSError), ("load", EOFError)])
def test_a_cache_that_fails_costs_only_the_compilation(monkeypatch, step, fault):
    asked = []

    def fail(*arguments):
        asked.append(step)
        raise fault

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "load", lambda *_: None)
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, step, fail)
    assert jit.compiled(lambda x: x + 1)(1) == 2
    assert asked


@pytest.mark.slow
def test_a_thousand_runs_from_two_threads_leave_nothing_behind():
    def fail(*report):
        raise ZeroDivisionError

    def one(k):
        options = [
            {"method": "fbp"},
            {"method": "l1", "num_iter": 2},
            {"method": "l1", "num_iter": 2, "callback": fail},
            {"callback": fail},
        ][k % 4]
        try:
            tfr.reconstruct(
                SINOGRAM[:6, ::4],
                THETA[:6] + k / 999,
                feature="log",
                ncore=1,
                mend=k % 25 == 0,
                **options,
            )
        except ZeroDivisionError:
            return 1
        return 0

    before = astra_objects()
    with ThreadPoolExecutor(2) as pool:
        failures = sum(pool.map(one, range(900)))
        tracemalloc.start()
        failures += sum(pool.map(one, range(900, 1000)))
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert failures == 500
    assert astra_objects() == before
    assert kept < 1_000_000  # the four cached matrices
    assert not memory._reserved
