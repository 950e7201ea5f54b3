"""Two strict stand-ins for GPUs, in place of CuPy.

Their arrays refuse to meet NumPy's, to be read without a copy, or to be used while another GPU is
current. They offer only the names that are listed here, and count their memory. Kernels are
compiled for the CPU, and their threads run backwards, so that none can rely on an order.
"""

import importlib.util
import operator
import sys
import threading
import weakref
from contextlib import contextmanager, nullcontext
from functools import cache
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import scipy.fft

from tomopy_featrec import machine
from tomopy_featrec.machine.singles import Singles

METHODS = "copy", "min", "ravel", "reshape", "sum", "transpose"
FUNCTIONS = "concatenate", "copyto", "multiply", "pad", "subtract"
TRANSFORMS = "rfft2", "irfft2"


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Cards:
    """The state of the GPUs. ``launches`` has the index of the GPU and the body of each one."""

    def __init__(self):
        self.count, self.memory, self.used, self.peak = 2, 2**33, 0, 0
        self.launches, self.copied_bytes, self.run = [], 0, emulate
        self.thread, self.lock = threading.local(), threading.RLock()

    @property
    def current(self):
        return getattr(self.thread, "index", 0)

    def take(self, size):
        with self.lock:
            if self.used + size > self.memory and size > 0:
                raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
            self.used += size
            self.peak = max(self.peak, self.used)


def _inside(value):
    if isinstance(value, tuple | list):
        return type(value)(map(_inside, value))
    if isinstance(value, np.ndarray):
        raise TypeError("an array of the host has met one of the GPU")
    if isinstance(value, ndarray):
        assert value.device.id == cards.current, "this array's GPU is not the current one"
        return value.hidden
    return value


def _on_gpu(function):
    def call(*args, **keywords):
        result = function(*_inside(args), **{k: _inside(v) for k, v in keywords.items()})
        return None if result is None else ndarray(np.asarray(result))

    return call


class ndarray:
    __module__, __array_ufunc__ = "cupy", None

    def __init__(self, hidden):
        assert hidden.dtype not in (np.float64, np.complex128), "most GPUs are slow at doubles"
        self.hidden, self.device = hidden, SimpleNamespace(id=cards.current)
        self.shape, self.size = hidden.shape, hidden.size
        if hidden.base is None and id(hidden) not in _counted:
            cards.take(hidden.nbytes)
            _counted.add(id(hidden))
            weakref.finalize(hidden, _free, cards, id(hidden), hidden.nbytes)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return len(self.hidden)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __float__(self):
        return float(self.hidden)

    def get(self):
        cards.copied_bytes += self.hidden.nbytes
        return self.hidden.copy()


_counted = set()


def _free(owner, key, size):
    _counted.discard(key)
    owner.take(-size)


for name in METHODS:
    setattr(ndarray, name, _on_gpu(getattr(np.ndarray, name)))
for name in ("add", "sub", "mul", "iadd", "isub", "imul", "itruediv", "getitem", "setitem"):
    setattr(ndarray, f"__{name}__", _on_gpu(getattr(operator, name)))


def _asarray(values, order=None):
    assert isinstance(values, np.ndarray), "this array is on the GPU already"
    cards.copied_bytes += values.nbytes
    return ndarray(np.array(values, order=order))


@contextmanager
def _device(index):
    before, cards.thread.index = cards.current, index
    try:
        yield
    finally:
        cards.thread.index = before


def _count():
    if not cards.count:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return cards.count


def _add(array, index, value):
    array[index] += value


_singles = Singles(
    numba.njit(error_model="numpy", boundscheck=True, forceinline=True, _nrt=False), _add
)


@cache
def _all_threads(body):
    work = _singles.thread_of(body)

    @numba.njit(nogil=True, _nrt=False)
    def run(shape, args):
        for thread in range(shape[0] * shape[2] + 3, -1, -1):  # the last block has spare ones
            work(thread, shape, args)

    return run


def _as_on_gpu(value):
    if isinstance(value, tuple):
        return tuple(map(_as_on_gpu, value))
    return np.float32(value) if isinstance(value, float) else _inside(value)


def emulate(body, shape, args):
    _all_threads(body)(shape, _as_on_gpu(args))


cards = Cards()


def _launch(body, shape, args):
    cards.launches.append((cards.current, body))
    cards.run(body, shape, args)


def _module(name, **contents):
    vars(module := ModuleType(name)).update(contents)
    return module


runtime = SimpleNamespace(
    CUDARuntimeError=CUDARuntimeError,
    getDeviceCount=_count,
    getDevice=lambda: cards.current,
    memGetInfo=lambda: (cards.memory - cards.used, cards.memory),
)
cupy = _module(
    "cupy",
    **{name: _on_gpu(getattr(np, name)) for name in (*FUNCTIONS, "zeros")},
    ndarray=ndarray,
    asarray=_asarray,
    asnumpy=ndarray.get,
    get_default_memory_pool=lambda: SimpleNamespace(free_bytes=int, free_all_blocks=int),
    cuda=SimpleNamespace(
        Device=_device,
        Stream=SimpleNamespace(null=nullcontext()),
        runtime=runtime,
        driver=SimpleNamespace(CUDADriverError=CUDARuntimeError),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    ),
)
fft = _module("cupyx.scipy.fft", **{name: _on_gpu(getattr(scipy.fft, name)) for name in TRANSFORMS})
kernels = _module("kernels", launch=_launch, FAILURES=())


def install(monkeypatch):
    """Put the stand-ins in place until the test ends, and return their fresh state."""
    monkeypatch.setattr(sys.modules[__name__], "cards", Cards())
    scipy_part = _module("cupyx.scipy", fft=fft)
    for module in (cupy, fft, scipy_part, _module("cupyx", scipy=scipy_part)):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(machine, "kernels", kernels, raising=False)
    spec = importlib.util.find_spec("tomopy_featrec.machine.gpu")
    spec.loader.exec_module(gpu := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, spec.name, gpu)
    return cards
