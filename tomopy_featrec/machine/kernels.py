"""The body of a sweep as a CUDA kernel, with a thread for each number."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba_cuda  # noqa: F401  # without it, numba.cuda is an old one that Numba no longer tends
import numpy as np
from numba import cuda
from numba.cuda.cudadrv.driver import CudaAPIError
from numba.cuda.cudadrv.error import CudaDriverError, CudaSupportError

from .singles import Singles

FAILURES = CudaAPIError, CudaDriverError, CudaSupportError
_BLOCK = 256  # threads
# numba-cuda warns of a launch with fewer blocks, as small scans would have.
_FEWEST_BLOCKS = 128
_compiling = threading.Lock()


def _add_atomically(array: Any, index: int, value: float) -> None:
    cuda.atomic.add(array, index, value)


_singles = Singles(cuda.jit(device=True), _add_atomically)


def kernel_of(body: Callable[..., None]) -> Callable[..., None]:
    """Return the Python function of the kernel."""
    work = _singles.thread_of(body)

    def kernel(shape: tuple[int, int, int], args: tuple) -> None:
        work(np.int64(cuda.blockIdx.x) * cuda.blockDim.x + cuda.threadIdx.x, shape, args)

    return kernel


def launch(body: Callable[..., None], shape: tuple[int, int, int], args: tuple) -> None:
    """Begin a sweep on the current GPU, in its default stream."""
    rows, _, length = shape
    with _compiling:
        kernel = _dispatcher(body)
    blocks = max(_FEWEST_BLOCKS, -(-rows * length // _BLOCK))
    kernel[blocks, _BLOCK](shape, _for_kernel(args))


@cache
def _dispatcher(body: Callable[..., None]) -> Any:
    return cuda.jit(kernel_of(body))


def _for_kernel(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_for_kernel, value))
    if isinstance(value, float | np.floating):
        return np.float32(value)
    if isinstance(value, int | np.integer):
        return int(value)
    # This refuses a host's array, which a kernel would copy there and back in silence.
    return cuda.as_cuda_array(value, sync=False)
