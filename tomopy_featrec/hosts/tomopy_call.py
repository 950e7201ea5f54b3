"""The whole of a ``tomopy.recon`` call, which TomoPy does not show to its chunks.

The frame in which TomoPy waits holds the whole scan, and leaves its stack on Ctrl-C. It is that of
a private function. If TomoPy renames it, the scan is found as the array of which a chunk is a view.
"""

import gc
import sys
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

_FUNCTION, _ARRAYS = "_dist_recon", ("tomo", "center", "recon")

_lock = threading.RLock()  # the garbage collector may end a call while the lock is held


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


def array_around(chunk: np.ndarray) -> np.ndarray:
    """Return the array of which a chunk is some slices, or else the chunk itself."""
    whole = chunk.base
    if isinstance(whole, np.ndarray) and (whole.ndim, whole.shape[1:]) == (
        chunk.ndim,
        chunk.shape[1:],
    ):
        return whole
    return chunk


def place_in(whole: np.ndarray, chunk: np.ndarray) -> int:
    return (chunk.ctypes.data - whole.ctypes.data) // max(1, whole.strides[0])


class _Call(NamedTuple):
    result: Future
    checksums: list[int]  # of the scan's rows
    keywords: dict[str, Any]
    has_asked: np.ndarray  # for each row

    def serves(self, scan: np.ndarray, rows: slice, keywords: dict[str, Any]) -> bool:
        """Tell a chunk of this call from one of a later call that fills the same output."""
        is_same = self.keywords.keys() == keywords.keys() and all(
            own is keywords[name] for name, own in self.keywords.items()
        )
        has_failed = self.result.done() and self.result.exception()
        is_over = has_failed or self.has_asked[rows].any()
        return is_same and not is_over and self.checksums[rows] == _checksums(scan[rows])


_calls: dict[int, _Call] = {}  # by the id of the whole output


def once_for_all_chunks(
    scan: np.ndarray,
    whole: np.ndarray,
    rows: slice,
    keywords: dict[str, Any],
    work: Callable[[], Any],
) -> Any:
    """Return what ``work`` gave for the first chunk that asked, of those that fill ``whole``."""
    key = id(whole)
    with _lock:
        call = _calls.get(key)
        if is_first := not (call and call.serves(scan, rows, keywords)):
            _calls[key] = _Call(Future(), _checksums(scan), keywords, np.zeros(len(whole), bool))
            weakref.finalize(whole, _calls.pop, key, None)
        call = _calls[key]
        call.has_asked[rows] = True
        if call.has_asked.all():
            del _calls[key]
    if is_first:
        try:
            call.result.set_result(work())
        except BaseException as error:
            call.result.set_exception(error)
    return call.result.result()


def _checksums(sinograms: np.ndarray) -> list[int]:
    return [zlib.crc32(row.tobytes()) for row in sinograms]


def mask_lost_by_tomopy(sinograms: np.ndarray) -> np.ndarray | bool:
    """Return the rays to use, if TomoPy has dropped a mask while it converted an array's type."""
    for own in gc.get_referrers(np.ma.MaskedArray):
        if type(own) is np.ma.MaskedArray and own.ndim == 3 and own.dtype != np.float32:
            for turned in (own.swapaxes(0, 1), own):
                pairs = zip(turned.data, sinograms, strict=True)
                if turned.shape == sinograms.shape and all(
                    np.array_equal(given.astype(np.float32), row, True) for given, row in pairs
                ):
                    return ~np.ma.getmaskarray(turned)
    return True
