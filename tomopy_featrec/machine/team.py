"""Threads that work on one batch of slices together, on the cores that have nothing else to do."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, TypeVar

from .chunks import chunks
from .devices import CPU, Device

Result = TypeVar("Result")

_AT_ONCE = 2  # results for each thread, so that few threads wait for the slowest


_device_of_work: ContextVar[Device] = ContextVar("device_of_work", default=CPU)


class _Job:
    """Calls of ``function`` on ``range(count)``. So many ``helpers`` may take some."""

    def __init__(self, function: Callable[[int], None], count: int, helpers: int) -> None:
        self.function, self.waiting, self.helpers = function, list(range(count))[::-1], helpers
        self.helping, self.errors = 0, dict[int, BaseException]()

    def do_one(self) -> bool:
        """Return False once nothing is left to begin."""
        try:
            index = self.waiting.pop()
        except IndexError:
            return False
        try:
            self.function(index)
        except BaseException as error:  # `Cores.run` raises it in the thread that asked
            self.waiting.clear()
            self.errors[index] = error
        return True


class Cores:
    """The cores of a run. Each either works on a block of its own, or helps whoever has one."""

    def __init__(self, count: int) -> None:
        self._count, self._free, self._teams = count, count, 0
        self._lock, self._is_closed = threading.RLock(), False
        self._has_work, self._has_helped = (threading.Condition(self._lock) for _ in range(2))
        self._jobs: list[_Job] = []
        self._helpers: list[threading.Thread] = []

    def take(self, count: int) -> None:
        """Note that so many threads begin work of their own, or end it if the count is negative."""
        with self._lock:
            self._free, self._teams = self._free - count, self._teams + count
            self._wake(sum(job.helpers for job in self._jobs))

    def fair_share(self) -> int:
        """Return on how many cores each team can count."""
        return max(1, self._count // max(1, self._teams))

    def run(self, function: Callable[[int], None], count: int, helpers: int) -> None:
        """Call ``function`` on ``range(count)``: in this thread, and on cores that are free."""
        job = _Job(function, count, helpers)
        try:
            with self._lock:
                self._jobs.append(job)
                self._wake(helpers)
            while job.do_one():
                pass
        finally:  # only helpers are counted, as Ctrl-C can stop this thread anywhere
            job.waiting.clear()
            with self._lock:
                self._jobs = [other for other in self._jobs if other is not job]
                self._has_helped.wait_for(lambda: not job.helping)
        if job.errors:
            raise job.errors[min(job.errors)]  # the one that a single thread would have met

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._has_work.notify_all()
        for helper in self._helpers:
            helper.join()

    def _wake(self, wanted: int) -> None:
        if min(wanted, self._free) > 0:
            while len(self._helpers) < self._count - 1:
                self._helpers.append(threading.Thread(None, self._help, "featrec", daemon=True))
                self._helpers[-1].start()
            self._has_work.notify(min(wanted, self._free))

    def _help(self) -> None:
        while self._help_once():
            pass

    def _help_once(self) -> bool:
        """Wait for a job and work on it. Return False once the run has ended."""

        def open_job() -> _Job | None:
            jobs = (job for job in self._jobs if job.waiting and job.helping < job.helpers)
            return next(jobs, None) if self._free > 0 else None

        with self._lock:
            self._has_work.wait_for(lambda: self._is_closed or open_job() is not None)
            if (job := open_job()) is None:  # its own thread may just have taken the last call
                return not self._is_closed
            self._free, job.helping = self._free - 1, job.helping + 1
        while job.do_one() and self._free >= 0:  # a new block takes its core back
            pass
        with self._lock:
            self._free, job.helping = self._free + 1, job.helping - 1
            self._has_helped.notify_all()
        return True


class Team:
    """The calling thread and up to ``size - 1`` helpers. A team of one starts no thread.

    Teams that share ``cores`` get helpers only while some of those are free, so no result may
    depend on how work is split. Long loops call ``checkpoint``, which raises once the run has been
    given up. The solves run on the ``device``, and the helpers work on the host's arrays.
    """

    def __init__(
        self,
        size: int = 1,
        checkpoint: Callable[[], None] = lambda: None,
        cores: Cores | None = None,
        device: Device = CPU,
    ) -> None:
        self.size, self.checkpoint, self.device = size, checkpoint, device
        self._cores, self._owns_cores = cores or Cores(size), cores is None
        self._cores.take(1)

    @classmethod
    def alone(cls) -> "Team":
        """Return a team of one for a small solve on the side, on the device of the work in hand."""
        return cls(device=_device_of_work.get())

    @contextmanager
    def at_work(self) -> Iterator["Team"]:
        """Within this, the calling thread's work is this team's."""
        before = _device_of_work.set(self.device)
        try:
            yield self
        finally:
            _device_of_work.reset(before)

    @property
    def threads(self) -> int:
        """How many can be counted on just now."""
        return min(self.size, self._cores.fair_share())

    def share(self, work: Callable[..., Any], count: int, *args: Any, scratch: Any = None) -> None:
        """Call ``work(start, stop, *args)`` on parts that make up ``range(count)``.

        With ``scratch``, which has ``size`` entries, a part's own comes before ``args``.
        """
        parts = max(1, min(self.threads, count))
        spans = list(pairwise(count * part // parts for part in range(parts + 1)))

        def do(part: int) -> None:
            work(*spans[part], *([] if scratch is None else [scratch[part]]), *args)

        self._run(do, parts)

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Return ``function`` of each item, in order."""
        results: dict[int, Result] = {}

        def do(index: int) -> None:
            self.checkpoint()
            with self.at_work():
                results[index] = function(items[index])

        self._run(do, len(items))
        return [results[index] for index in range(len(items))]

    def stream(self, function: Callable[[Any], Result], items: Sequence[Any]) -> Iterator[Result]:
        """The same, but few results are held at once."""
        for some in chunks(items, _AT_ONCE * self.size):
            yield from self.map(function, some)

    @contextmanager
    def after_waiting_for(self, resource: AbstractContextManager) -> Iterator[None]:
        """Enter a context, and lend this thread's core to other teams for as long as that takes."""
        self._cores.take(-1)
        is_lent = True
        try:
            with resource:
                self._cores.take(1)
                is_lent = False
                yield
        finally:
            self._cores.take(int(is_lent))

    def close(self) -> None:
        self._cores.take(-1)
        if self._owns_cores:
            self._cores.close()

    def _run(self, function: Callable[[int], None], count: int) -> None:
        if min(self.size, count) > 1:
            self._cores.run(function, count, min(self.size, count) - 1)
            return
        for index in range(count):
            function(index)
