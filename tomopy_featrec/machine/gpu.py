"""An NVIDIA GPU as a device, with CuPy's arrays and numba-cuda's kernels.

All work goes into the GPU's default stream, so threads that share a GPU need no lock.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import cupy
import cupyx.scipy.fft
import numpy as np

from . import kernels
from .devices import Array, Device
from .memory import is_any_reserved

_USABLE_SHARE = 0.85  # of the free memory; the rest goes to FFT plans and to gaps between arrays


class Gpu(Device):
    is_gpu, xp = True, cupy

    def __init__(self, index: int) -> None:
        self.name, self._index, self._room = f"cuda:{index}", index, 0

    @property
    def fft(self) -> Any:
        return cupyx.scipy.fft

    def zeros(self, shape: tuple[int, ...], margin: int = 0) -> Array:
        """A kernel reads zeros beyond an array's ends, so none needs a margin."""
        return cupy.zeros(shape, np.float32)

    def put(self, values: np.ndarray) -> Array:
        return cupy.asarray(values, order="C")

    def get(self, array: Array) -> np.ndarray:
        with self.in_use():
            return cupy.asnumpy(array)

    def summed_product(self, first: Array, second: Array, axis: int) -> np.ndarray:
        return self.get((first * second).sum(axis))

    def dot_by_lane(self, first: Array, second: Array) -> np.ndarray:
        return self.summed_product(first, second, 0).sum(axis=0, dtype=float)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self._index), cupy.cuda.Stream.null:
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"The GPU {self.name} has run out of memory ({error}). Lower memory_gb, or end "
                "other programs that use it."
            ) from error
        except _failures() as error:
            raise OSError(
                f"The GPU {self.name} has failed ({error}). Try again in a new process, or use "
                "the device 'cpu'."
            ) from error

    def launch(self, body: Callable[..., None], shape: tuple[int, int, int], *args: Any) -> None:
        if math.prod(shape):
            kernels.launch(body, shape, args)

    def room(self) -> int:
        """While another thread solves, the last figure stands: both draw on one ledger."""
        if not (self._room and is_any_reserved()):
            with self.in_use():
                free, _ = cupy.cuda.runtime.memGetInfo()
                kept = cupy.get_default_memory_pool().free_bytes()
            self._room = int(_USABLE_SHARE * (free + kept))
        return self._room

    def release(self) -> None:
        with self.in_use():
            cupy.get_default_memory_pool().free_all_blocks()


def gpu_named(name: str) -> Gpu:
    try:
        count, current = cupy.cuda.runtime.getDeviceCount(), cupy.cuda.runtime.getDevice()
    except _failures() as error:
        raise OSError(
            f"device={name!r} found no usable GPU ({error}). Check that nvidia-smi lists one and "
            "that its driver supports CuPy's version of CUDA, or use the device 'cpu'."
        ) from error
    index = int(name.partition(":")[2] or current)
    if index >= count:
        known = ", ".join(f"'cuda:{other}'" for other in range(count))
        raise ValueError(f"This process sees no GPU {name!r}. Use {known} or 'cpu'.")
    return _gpu(index)


@cache
def _gpu(index: int) -> Gpu:
    return Gpu(index)


def _failures() -> tuple[type[Exception], ...]:
    return cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError, *kernels.FAILURES
