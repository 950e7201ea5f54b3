"""Hands the blocks of a task to workers, which are threads of this process or a Dask cluster."""

import threading
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from ..machine.team import Cores
from .context import RunContext
from .solving import BlockResult, read_block, solve_block
from .task import Task

# Times its own share of the cores: what a block may use once others have ended. Each thread that
# might help needs scratch memory.
_MOST_HELP = 4


class Workers(Protocol):
    def room(self) -> int:
        """Return how many blocks may be under way. Few are, so that results never pile up."""

    def submit(self, task: Task, block: range) -> Any:
        """Start on a block, and return a future for the ``BlockResult`` of each time step."""

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        """Wait for some of the futures, and return those that have finished, if any."""


def run_blocks(
    work: Iterable[tuple[Task, range]], workers: Workers
) -> Iterator[tuple[Task, range, list[BlockResult]]]:
    """Yield each task's block with its results as it finishes. The workers go on meanwhile.

    ``work`` is drawn on only as they have room, so a long series is never held at once.
    """
    waiting, running = iter(work), dict[Any, tuple[Task, range]]()
    while True:
        for task, block in islice(waiting, max(0, workers.room() - len(running))):
            running[workers.submit(task, block)] = task, block
        if not running:
            return
        finished = workers.finished(running)
        done = [future for future in running if future in finished]
        del finished
        while done:  # no name holds a result, which would keep it in memory beside the next
            yield *running.pop(done[0]), done.pop(0).result()


@contextmanager
def local_workers(context: RunContext, count: int, reads_ahead: bool = False) -> Iterator[Workers]:
    """Yield ``count`` workers that share the run's cores. They stop on leaving ``with``."""
    if count == 1 and not reads_ahead:
        yield _CallingThread(context)
        return
    has_ended, cores = threading.Event(), Cores(context.cores)
    shared = replace(
        context,
        cores=min(context.cores, _MOST_HELP * -(-context.cores // count)),
        shared_cores=cores,
        is_cancelled=lambda: has_ended.is_set() or context.is_cancelled(),
    )
    readers, solvers = (ThreadPoolExecutor(count, "featrec") for _ in range(2))
    try:
        yield _Threads(shared, count, readers, solvers)
    finally:
        has_ended.set()  # also on an error or Ctrl-C: each thread stops at its next checkpoint
        for pool in (solvers, readers):
            pool.shutdown(cancel_futures=True)
        cores.close()


class _CallingThread:
    """Starts no thread for a block, as TomoPy's threads already fill the cores."""

    def __init__(self, context: RunContext) -> None:
        self._context = context

    def room(self) -> int:
        return 1

    def submit(self, task: Task, block: range) -> Future:
        future: Future = Future()
        future.set_result(solve_block(task, block, read_block(task, block), self._context))
        return future

    def finished(self, futures: Collection[Future]) -> Collection[Future]:
        return futures


class _Threads:
    """Solves ``count`` blocks side by side, and reads one more meanwhile."""

    def __init__(
        self,
        context: RunContext,
        count: int,
        readers: ThreadPoolExecutor,
        solvers: ThreadPoolExecutor,
    ) -> None:
        self._context, self._count, self._readers, self._solvers = context, count, readers, solvers

    def room(self) -> int:
        return self._count + 1

    def submit(self, task: Task, block: range) -> Future:
        reading = self._readers.submit(read_block, task, block)
        return self._solvers.submit(
            lambda: solve_block(task, block, reading.result(), self._context)
        )

    def finished(self, futures: Collection[Future]) -> Collection[Future]:
        return wait(futures, return_when=FIRST_COMPLETED).done
