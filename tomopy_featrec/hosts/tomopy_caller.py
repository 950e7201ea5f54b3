"""Finds the frame in which TomoPy waits for its chunks, which it does not hand to them.

The frame holds the whole scan, and it leaves its stack on Ctrl-C. It is that of a private function.
If TomoPy renames it, the scan is found as the array of which a chunk is a view, and threads finish
their chunks before they stop.
"""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import NamedTuple

import numpy as np

_FUNCTION, _ARRAYS = "_dist_recon", ("tomo", "center", "recon")


class Caller(NamedTuple):
    thread: int
    frame: FrameType
    tomo: np.ndarray
    center: np.ndarray
    recon: np.ndarray

    def is_waiting(self) -> bool:
        return any(frame is self.frame for frame in _stack(sys._current_frames().get(self.thread)))


def find_caller(output: np.ndarray) -> Caller | None:
    """Return the TomoPy call that waits for this part of its output, if there is one."""
    for thread, top in sys._current_frames().items():
        for frame in _stack(top):
            if frame.f_code.co_name == _FUNCTION:
                arrays = [frame.f_locals.get(name) for name in _ARRAYS]
                known = [array for array in arrays if isinstance(array, np.ndarray)]
                if len(known) == len(_ARRAYS) and np.may_share_memory(known[-1], output):
                    return Caller(thread, frame, *known)
    return None


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back
