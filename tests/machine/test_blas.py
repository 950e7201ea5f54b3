"""BLAS keeps to one thread during a run, and gets its threads back."""

from contextlib import ExitStack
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
