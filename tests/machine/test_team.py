"""Teams that share the cores of a run."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomopy_featrec.io.scans.stack import without_warnings
from tomopy_featrec.machine.team import Cores, Team
from tomopy_featrec.methods.options.options import Options
from tomopy_featrec.preprocess.rows import Screenings
from tomopy_featrec.run.context import RunContext
from tomopy_featrec.run.task import Task

PATIENCE = 30  # seconds


@given(size=st.integers(1, 5), count=st.integers(0, 40))
def test_each_item_is_done_once_and_in_its_own_scratch(size, count):
    done, used = np.zeros(count, int), []

    def work(start, stop, scratch):
        done[start:stop] += 1
        used.append(scratch)

    with closing(Team(size)) as team:
        team.share(work, count, scratch=range(size))
        nested = team.map(lambda k: sum(team.map(abs, range(k))), range(count))
        assert list(team.stream(str, range(count))) == list(map(str, range(count)))
    assert (done == 1).all()
    assert len(set(used)) == len(used)
    assert nested == [k * (k - 1) // 2 for k in range(count)]


def test_a_core_helps_once_its_own_block_has_ended():
    cores, begun, both = Cores(2), threading.Event(), threading.Barrier(2, timeout=PATIENCE)
    long, short = Team(2, cores=cores), Team(2, cores=cores)
    assert long.threads == 1
    assert set(long.map(lambda _: threading.get_ident(), range(50))) == {threading.get_ident()}
    with ThreadPoolExecutor(1) as pool:
        met = pool.submit(long.map, lambda _: begun.set() or both.wait(), range(2))
        assert begun.wait(PATIENCE)
        short.close()
        assert sorted(met.result()) == [0, 1]
    assert long.threads == 2
    cores.close()


def test_a_team_that_waits_lends_its_core():
    cores, lock, both = Cores(2), threading.Lock(), threading.Barrier(2, timeout=PATIENCE)
    first, second = Team(2, cores=cores), Team(2, cores=cores)

    def wait():
        with second.after_waiting_for(lock):
            return second.threads

    with ThreadPoolExecutor(1) as pool:
        with lock:
            waited = pool.submit(wait)
            assert sorted(first.map(lambda _: both.wait(), range(2))) == [0, 1]
        assert waited.result() == 1
    cores.close()


def test_the_first_error_is_raised_and_no_thread_is_left():
    before, second_has_failed = threading.active_count(), threading.Event()

    def fail(index):
        if index == 0:
            second_has_failed.wait(PATIENCE)
        second_has_failed.set()
        raise ValueError(f"item {index}")

    with closing(Team(3)) as team, pytest.raises(ValueError, match="item 0"):
        team.map(fail, range(20))
    assert threading.active_count() == before


def test_a_team_within_the_budget_has_fewer_threads():
    task = Task(None, range(1), Options(memory_gb=1), (8, 8), Screenings(False))
    sizes = []
    for numbers in (2**20, 2**26, 2**30):
        with RunContext(64).team(task.threads_for(numbers)) as team:
            sizes.append(team.size)
    assert sizes == [64, 4, 1]


def test_threads_that_silence_a_library_leave_warnings_on():
    def read(_):
        with without_warnings():
            time.sleep(0.001)

    before = list(warnings.filters)
    with closing(Team(4)) as team:
        team.map(read, range(40))
    assert warnings.filters == before
