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
from typing import Any

import numpy as np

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
        self._volume, self._was_awaited = weakref.ref(volume), _awaited_volume(volume) is not None

    def was_given_up(self) -> bool:
        """Tell whether Ctrl-C has thrown the caller out of TomoPy, which lets its pool run on."""
        in_pool = threading.current_thread().name.startswith("ThreadPoolExecutor")
        return self._was_awaited and in_pool and _awaited_volume(self._volume()) is None


def _awaited_volume(part: Any) -> np.ndarray | None:
    """Return the output around ``part`` for which a thread is waiting inside TomoPy."""
    for top in sys._current_frames().values():
        for frame, _ in traceback.walk_stack(top):
            if frame.f_code.co_name == "_dist_recon":
                volume = frame.f_locals.get("recon")
                if isinstance(volume, np.ndarray) and np.may_share_memory(volume, part):
                    return volume
    return None


def _volume_around(chunk: np.ndarray) -> np.ndarray:
    for volume in (_awaited_volume(chunk), chunk.base):
        if isinstance(volume, np.ndarray) and volume.shape[1:] == chunk.shape[1:]:
            return volume
    return chunk


@contextmanager
def joined_call(chunk: np.ndarray, shown: bool | None) -> Iterator[tuple[Call, int]]:
    """Yield the call to which this chunk of the output belongs, and its first slice's index."""
    volume = _volume_around(chunk)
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
