"""What the chunks of one ``tomopy.recon`` call share, which TomoPy does not tell them.

A chunk's arrays are views of the whole scan and the whole output, and so reveal its place in them.
"""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._checks import warn
from ..machine.progress import Progress
from .tomopy_caller import Caller, find_caller

_lock = threading.RLock()  # the garbage collector may end a call while the lock is held
_calls: dict[int, "Call"] = {}  # by the id of the whole output


class Call:
    """One progress bar and one set of warnings for all chunks."""

    def __init__(self, slices: int, shows_progress: bool | None, has_caller: bool) -> None:
        self.slices, self.progress = slices, Progress(slices, shows_progress)
        # TomoPy sets this variable to the size of its pool for the length of the call.
        self.threads = max(1, int(os.environ.get("TOMOPY_PYTHON_THREADS", "1")))
        # A pool of TomoPy's starts every chunk, even after an error or Ctrl-C.
        self.is_in_pool = has_caller and self.threads > 1
        self.has_begun, self.running = np.zeros(slices, bool), 0
        self._warned: set[str] = set()
        self._empty_slices = 0
        self._shared: Future | None = None

    def has_warned(self, topic: str) -> bool:
        return topic in self._warned

    def warn_once(self, topic: str, message: str | None) -> None:
        """Pass on the first chunk's message on a topic, and no other's."""
        with _lock:
            if not message or topic in self._warned:
                return
            self._warned.add(topic)
        warn(message)

    def completes_empty_result(self, slices: int) -> bool:
        """Count slices that are empty, and tell whether all of the call's now are."""
        with _lock:
            self._empty_slices += slices
            return self._empty_slices >= self.slices

    def once(self, work: Callable[[], Any]) -> Any:
        """Return to every chunk what ``work`` gave, or raised, for the first that asked."""
        with _lock:
            is_first = self._shared is None
            shared = self._shared = self._shared or Future()
        if is_first:
            try:
                shared.set_result(work())
            except BaseException as error:
                shared.set_exception(error)
        return shared.result()

    def is_over_for(self, rows: slice) -> bool:
        """Tell whether a chunk must belong to a later call that reuses this one's output."""
        starts_over = rows.start == 0 and not self.running and not self.is_in_pool
        return starts_over or bool(self.has_begun[rows].any())


class Chunk(NamedTuple):
    """A chunk's call, the index of its first slice, and TomoPy's frame if that was found."""

    call: Call
    first: int
    caller: Caller | None

    def is_cancelled(self) -> bool:
        """Tell whether Ctrl-C has thrown the user out of TomoPy, whose pool would run on."""
        return self.call.is_in_pool and not (self.caller and self.caller.is_waiting())

    def scan_around(self, sinograms: np.ndarray) -> np.ndarray | None:
        """Return all sinograms of the call, given this chunk's, or None if those are a copy."""
        if self.caller:
            return self.caller.tomo
        scan = array_around(sinograms)
        is_whole = len(scan) == self.call.slices and _place_in(scan, sinograms) == self.first
        return scan if is_whole else None


@contextmanager
def joined_call(output: np.ndarray, shows_progress: bool | None) -> Iterator[Chunk]:
    """Yield the place of this part of the output in its call.

    A call ends with its last chunk, or with an error after which the others may never come.
    """
    caller = find_caller(output)
    whole = caller.recon if caller else array_around(output)
    first, key = _place_in(whole, output), id(whole)
    rows = slice(first, first + len(output))
    with _lock:
        if key in _calls and _calls[key].is_over_for(rows):
            _end(key, _calls[key])
        if key not in _calls:
            _calls[key] = Call(len(whole), shows_progress, caller is not None)
            weakref.finalize(whole, _end, key)
        call = _calls[key]
        call.has_begun[rows], call.running = True, call.running + 1
    has_failed = True
    try:
        yield Chunk(call, first, caller)
        has_failed = False
    finally:
        with _lock:
            call.running -= 1
            is_complete = call.has_begun.all() and not call.running
            if is_complete or (has_failed and not call.is_in_pool):
                _end(key, call)


def array_around(chunk: np.ndarray) -> np.ndarray:
    """Return the array of which a chunk is some slices, or else the chunk itself."""
    whole = chunk.base
    if isinstance(whole, np.ndarray) and (whole.ndim, whole.shape[1:]) == (
        chunk.ndim,
        chunk.shape[1:],
    ):
        return whole
    return chunk


def _place_in(whole: np.ndarray, chunk: np.ndarray) -> int:
    return (chunk.ctypes.data - whole.ctypes.data) // max(1, whole.strides[0])


def _end(key: int, call: Call | None = None) -> None:
    """End this call, or whichever one is known for the output."""
    with _lock:
        if key in _calls and call in (None, _calls[key]):
            _calls.pop(key).progress.close()
