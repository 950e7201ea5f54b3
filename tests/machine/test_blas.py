"""BLAS keeps to one thread during a run, and gets its threads back."""

import os
import threading
from contextlib import ExitStack
from multiprocessing import get_context
from types import SimpleNamespace

import pytest
from support import THETA, Rod
from threadpoolctl import ThreadpoolController

import tomopy_featrec as tfr
from tomopy_featrec.machine.blas import one_blas_thread
from tomopy_featrec.run.cluster import ClusterWorkers


def threads(blas):
    return {library["num_threads"] for library in blas.info()}


def test_calls_that_overlap_restore_the_users_setting():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2), ExitStack() as first, ExitStack() as second:
        first.enter_context(one_blas_thread())
        second.enter_context(one_blas_thread())
        first.close()
        assert threads(blas) == {1}
        second.close()
        assert threads(blas) == {2}


def test_a_call_in_memory_is_limited():
    blas, seen = ThreadpoolController().select(user_api="blas"), set()
    with blas.limit(limits=2):
        scan = Rod(rows=1).scan()
        tfr.reconstruct(scan, THETA, num_iter=2, callback=lambda *_: seen.update(threads(blas)))
        assert (seen, threads(blas)) == ({1}, {2})


def test_the_blocks_of_a_cluster_are_limited(monkeypatch):
    pytest.importorskip("cloudpickle")

    def limits(*_):  # it travels as a pickle, and so can hold no controller
        return threads(ThreadpoolController().select(user_api="blas"))

    monkeypatch.setattr("tomopy_featrec.run.cluster._solve", limits)
    client = SimpleNamespace(submit=lambda call, **_: call())
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        assert ClusterWorkers(client, 1).submit(None, range(1)) == {1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_does_not_wait_for_a_thread_of_its_parent(monkeypatch):
    is_inside, may_go_on, parent = threading.Event(), threading.Event(), os.getpid()

    def slow_limits(*_, **__):
        if os.getpid() == parent:
            is_inside.set()
            may_go_on.wait()
        return ExitStack()

    def solve():
        with one_blas_thread():
            pass

    monkeypatch.setattr("tomopy_featrec.machine.blas.threadpool_limits", slow_limits)
    thread, child = threading.Thread(target=solve), get_context("fork").Process(target=solve)
    thread.start()
    is_inside.wait()
    child.start()
    may_go_on.set()
    child.join(30)
    child.kill()
    assert child.exitcode == 0
