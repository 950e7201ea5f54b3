"""Threads that work on one batch of slices together."""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

Result = TypeVar("Result")


def ahead_of_use(
    make: Callable[[Any], Result], items: Iterable[Any]
) -> Generator[Result, None, None]:
    """Yield ``make`` of each item, and make the next in a thread of its own meanwhile."""
    with ThreadPoolExecutor(1, "featrec") as thread:
        coming = []
        for item in items:
            coming.append(thread.submit(make, item))
            if len(coming) > 1:
                yield coming.pop(0).result()
        if coming:
            yield coming.pop().result()


class Team:
    """The calling thread and ``size - 1`` helpers. A team of one starts no thread.

    Long loops call ``checkpoint``, which raises once the run has been given up.
    """

    def __init__(self, size: int = 1, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.size, self.checkpoint = size, checkpoint
        self._helpers = ThreadPoolExecutor(size - 1, "featrec") if size > 1 else None

    def share(self, work: Callable[..., Any], count: int, *args: Any, scratch: Any = None) -> None:
        """Call ``work(start, stop, *args)`` on parts that make up ``range(count)``.

        With ``scratch``, which has an entry for each thread, a part's own comes before ``args``.
        """
        parts = max(1, min(self.size, count))
        spans = pairwise(count * part // parts for part in range(parts + 1))
        own, *others = (
            span if scratch is None else (*span, scratch[part]) for part, span in enumerate(spans)
        )
        if self._helpers is None or not others:
            work(*own, *args)
            return
        futures = [self._helpers.submit(work, *span, *args) for span in others]
        try:
            work(*own, *args)
        finally:
            wait(futures)
        for future in futures:
            future.result()

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Return ``function`` of each item, in order."""
        results: dict[int, Result] = {}

        def work(start: int, stop: int) -> None:
            for index in range(start, stop):
                self.checkpoint()
                results[index] = function(items[index])

        self.share(work, len(items))
        return [results[index] for index in range(len(items))]

    def close(self) -> None:
        if self._helpers is not None:
            self._helpers.shutdown()
