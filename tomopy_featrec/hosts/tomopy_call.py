"""What the chunks of one ``tomopy.recon`` call share, which TomoPy does not tell them.

A chunk's arrays are views of the whole scan and volume, and so give away its place in them.
"""

import os
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..engine.watch import warn
from ..machine.progress import Progress

_lock = threading.Lock()
_calls: dict[int, "Call"] = {}


class Call:
    """One progress bar for all chunks, and whether anybody still waits for them."""

    def __init__(self, volume: np.ndarray, shown: bool | None) -> None:
        self.slices = self.remaining = len(volume)
        self.progress = Progress(self.slices, shown)
        # TomoPy sets this variable to the size of its pool for the length of the call.
        self.threads = max(1, int(os.environ.get("TOMOPY_PYTHON_THREADS", "1")))
        self._volume, self._was_awaited = weakref.ref(volume), bool(_awaited(volume))
        self.has_warned = False
        self._shared: Future | None = None

    def was_given_up(self) -> bool:
        """Tell whether Ctrl-C has thrown the caller out of TomoPy, which lets its pool run on."""
        in_pool = threading.current_thread().name.startswith("ThreadPoolExecutor")
        return self._was_awaited and in_pool and not _awaited(self._volume())

    def warn(self, complaint: str | None) -> None:
        """Pass on the first chunk's complaint about the views, and no other."""
        with _lock:
            is_first, self.has_warned = not self.has_warned, self.has_warned or bool(complaint)
        warn(complaint if is_first else None)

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

    def whole_arrays(
        self, tomo: np.ndarray, center: Any, first: int
    ) -> tuple[np.ndarray, Any, np.ndarray | None] | None:
        """Return the scan and the centres around a chunk, and the output if TomoPy fills it all.

        None says that the chunk is no part of a scan as high as the output.
        """
        if known := _awaited(self._volume()):
            return known["tomo"], known["center"], known["recon"]
        scan, centers = _array_around(tomo), _array_around(np.asarray(center))
        if len(scan) != self.slices or _place(tomo, scan) != first:
            return None
        return scan, centers if centers.shape == (self.slices,) else np.unique(center), None


def _awaited(part: Any) -> dict[str, Any]:
    """Return the arrays of the TomoPy call that waits for the output around ``part``, if any."""
    for top in sys._current_frames().values():
        for frame, _ in traceback.walk_stack(top):
            if frame.f_code.co_name == "_dist_recon":
                known = {name: frame.f_locals.get(name) for name in ("tomo", "center", "recon")}
                are_arrays = all(isinstance(one, np.ndarray) for one in known.values())
                if are_arrays and np.may_share_memory(known["recon"], part):
                    return known
    return {}


def _array_around(chunk: np.ndarray, *candidates: Any) -> np.ndarray:
    inner = chunk.ndim, *chunk.shape[1:]
    for whole in (*candidates, chunk.base):
        if isinstance(whole, np.ndarray) and (whole.ndim, *whole.shape[1:]) == inner:
            return whole
    return chunk


def _place(chunk: np.ndarray, whole: np.ndarray) -> int:
    return (chunk.ctypes.data - whole.ctypes.data) // max(1, whole.strides[0])


@contextmanager
def joined_call(chunk: np.ndarray, shown: bool | None) -> Iterator[tuple[Call, int]]:
    """Yield the call to which this chunk of the output belongs, and its first slice's index."""
    volume = _array_around(chunk, _awaited(chunk).get("recon"))
    first, key = _place(chunk, volume), id(volume)
    with _lock:
        if key not in _calls:
            _calls[key] = Call(volume, shown)
            weakref.finalize(volume, _finish, key)
        call = _calls[key]
    try:
        yield call, first
    finally:
        with _lock:
            call.remaining -= len(chunk)
            if call.remaining <= 0:
                _finish(key)


def _finish(key: int) -> None:
    call = _calls.pop(key, None)
    if call is not None:
        call.progress.close()
