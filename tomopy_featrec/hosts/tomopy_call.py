"""What the chunks of one ``tomopy.recon`` call share, which TomoPy does not tell them.

A chunk's output is a view of the whole volume, and so gives away its place in it.
"""

import os
import sys
import threading
import traceback
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..runtime.progress import Progress

_lock = threading.Lock()
_calls: dict[int, "Call"] = {}


class Call:
    """One progress bar for all chunks, and whether anybody still waits for them."""

    def __init__(self, volume: np.ndarray, shown: bool | None) -> None:
        self.slices = self.remaining = len(volume)
        self.progress = Progress(self.slices, shown)
        # TomoPy sets this variable to the size of its pool for the length of the call.
        self.threads = max(1, int(os.environ.get("TOMOPY_PYTHON_THREADS", "1")))
        self._address = volume.ctypes.data
        self._was_awaited = self._is_awaited()

    def was_given_up(self) -> bool:
        """Tell whether Ctrl-C has thrown the caller out of TomoPy, which lets its pool run on."""
        in_pool = threading.current_thread().name.startswith("ThreadPoolExecutor")
        return self._was_awaited and in_pool and not self._is_awaited()

    def _is_awaited(self) -> bool:
        return any(
            frame.f_code.co_name == "_dist_recon"
            and frame.f_locals["recon"].ctypes.data == self._address
            for top in sys._current_frames().values()
            for frame, _ in traceback.walk_stack(top)
        )


@contextmanager
def joined_call(chunk: np.ndarray, shown: bool | None) -> Iterator[tuple[Call, int]]:
    """Yield the call to which this chunk of the output belongs, and its first slice's index."""
    volume = chunk.base
    if not (isinstance(volume, np.ndarray) and volume.shape[1:] == chunk.shape[1:]):
        volume = chunk
    first, key = (chunk.ctypes.data - volume.ctypes.data) // max(1, volume.strides[0]), id(volume)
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
