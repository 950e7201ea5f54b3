"""Where a solve keeps its arrays and runs its loops: on the CPU, or on a GPU."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import scipy

from .memory import aligned_zeros

# NumPy's or CuPy's, as the device has it. Its last axis holds the lanes of a batch.
Array = Any


class Device:
    """The CPU, whose arrays are the host's own. ``gpu.Gpu`` does all of this on a GPU."""

    name, is_gpu = "cpu", False
    xp: Any = np

    @property
    def fft(self) -> Any:
        return scipy.fft

    def zeros(self, shape: tuple[int, ...], margin: int = 0) -> Array:
        """Return float32 zeros. Compiled loops find ``margin`` more zeros beyond both ends."""
        return aligned_zeros(shape, margin)

    def put(self, values: np.ndarray) -> Array:
        """Return a host's array where the device can read it, which need not be a copy."""
        return values

    def get(self, array: Array) -> np.ndarray:
        """Return the device's array where the host can read it, which need not be a copy."""
        return array

    def along_row(self, values: Any, columns: int) -> Array:
        """Repeat one value for each lane to the length of a row, so that a loop over it is flat."""
        *others, lanes = np.shape(values)
        rows = aligned_zeros((*others, columns, lanes))
        rows[:] = np.expand_dims(values, -2)
        return self.put(rows.reshape(*others, -1))

    def summed_product(self, first: Array, second: Array, axis: int) -> np.ndarray:
        """Return the sums along one of three axes, on the host."""
        return np.einsum("ijk,ijk->" + "ijk".replace("ijk"[axis], ""), first, second)

    def dot_by_lane(self, first: Array, second: Array) -> np.ndarray:
        """Return each lane's inner product, on the host."""
        from .lanes import dot_by_lane  # It loads Numba.

        return dot_by_lane(*(own.reshape(-1, own.shape[-1]) for own in (first, second)))

    def in_use(self) -> AbstractContextManager:
        """Return the context in which a thread may work on the device's arrays."""
        return nullcontext()

    def launch(self, body: Callable[..., None], shape: tuple[int, int, int], *args: Any) -> None:
        """Run the body of a sweep with a thread for each number."""
        raise TypeError("Only a GPU has so many threads. On the CPU, a sweep goes over packs.")

    def room(self) -> int | None:
        """Return the bytes that solves may take, if the device has a memory of its own."""
        return None

    def release(self) -> None:
        """Give back the memory that has been kept for further arrays."""


CPU = Device()


def checked_device(option: str, name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"cpu|cuda(:[0-9]+)?", name)):
        raise ValueError(f"{option} must be 'cpu', 'cuda' or a GPU such as 'cuda:1', not {name!r}.")
    return name


def device_named(name: str | None) -> Device:
    """Return the device, or say why it cannot be used. "cuda" is this thread's current GPU."""
    if name in (None, "cpu"):
        return CPU
    try:
        from .gpu import gpu_named
    except ImportError as error:
        raise ImportError(
            f"device={name!r} needs CuPy and numba-cuda ({error}). Install this package with its "
            "extra, as in `pip install '.[gpu]'`, or use the device 'cpu'."
        ) from error
    return gpu_named(name)


def gpu_of(array: Any) -> str | None:
    """Return the name of the GPU that holds an array, if that is CuPy's."""
    return f"cuda:{array.device.id}" if type(array).__module__.split(".")[0] == "cupy" else None


def on_host(array: Any) -> Any:
    """Return a copy of CuPy's array as NumPy's, and anything else as it is."""
    return array.get() if gpu_of(array) else array


def beside(other: Any, values: np.ndarray) -> Array:
    """Return a host's array on the GPU that holds ``other``, if one does."""
    with (device := device_named(gpu_of(other))).in_use():
        return device.put(values)
