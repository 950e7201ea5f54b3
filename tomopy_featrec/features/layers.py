"""A 3D kernel as a sum of layers, each a 1D filter across slices and a 2D kernel within them.

The filters across slices are finite, so a slice of the result depends on a known number of detector
rows and on no others.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels import ArrayKernel, GaussianKernel, ImpulseKernel, Kernel, Layer

_GAUSSIAN_DEPTH = 4  # sigmas on each side at which a Gaussian is truncated
_LEAST_DEPTH = 4  # slices on each side at least, because a narrow Gaussian rings on a pixel grid
_LOST_ENERGY = 1e-4  # the share of its energy that any other kernel may lose by truncation
_MOST_DEPTH = 32  # slices on each side at which such a kernel is truncated in any case


def for_ndim(kernel: Kernel, ndim: int) -> Kernel:
    """Return the kernel as the methods use it on slices or on a volume."""
    kernel._check_ndim(ndim)
    return kernel if ndim == 2 or isinstance(kernel, VolumeKernel) else VolumeKernel(kernel)


@dataclass(frozen=True)
class VolumeKernel(Kernel):
    """The kernel ``source`` as it applies to a volume."""

    source: Kernel

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        return self.source._multiplier(*frequencies)

    @property
    def _ndims(self) -> tuple[int, ...]:
        return (3,)

    @property
    def _reach(self) -> int:
        return self.source._reach

    @cached_property
    def _layers(self) -> tuple[Layer, ...]:
        if isinstance(self.source, GaussianKernel):
            return _gaussian_layers(self.source)
        if isinstance(self.source, ImpulseKernel):
            # With a single tap, the sample's own blur would not be put back across the slices.
            return (Layer(np.array([0.0, 1.0, 0.0]), self.source),)
        if isinstance(self.source, ArrayKernel):
            planes = self.source._weights
            impulses = np.eye(len(planes) // 2 * 2 + 1)
            return tuple(map(Layer, impulses, map(ArrayKernel, planes)))
        return _sampled_layers(self.source)


def _gaussian_layers(kernel: GaussianKernel) -> tuple[Layer, ...]:
    def layer(degree: int, order: tuple[int, ...] | str) -> Layer:
        flat = GaussianKernel(kernel.sigma, order)  # type: ignore[arg-type]
        return Layer(_gaussian_across(kernel.sigma, degree), flat)

    if kernel.order == "laplacian":
        return layer(0, "laplacian"), layer(2, (0, 0))
    return (layer(kernel.order[0] if len(kernel.order) == 3 else 0, kernel.order[-2:]),)


def _gaussian_across(sigma: float, degree: int) -> np.ndarray:
    """Return the taps of a Gaussian's derivative, with the same response as within a slice."""
    depth = max(_LEAST_DEPTH, math.ceil(_GAUSSIAN_DEPTH * sigma))
    offset, frequency = np.arange(-depth, depth + 1), 2 * np.pi * np.fft.rfftfreq(16 * depth)
    gaussian = np.exp(-((sigma * frequency) ** 2) / 2)
    taps, smooth = (np.fft.irfft(gaussian * (1j * frequency) ** k)[offset] for k in (degree, 0))
    # Truncation changes the taps' sum. Restore it to 1, or to 0 for a derivative, so that the
    # derivative of a constant is zero.
    return taps + ((degree == 0) - taps.sum()) * smooth / smooth.sum()


def _sampled_layers(kernel: Kernel) -> tuple[Layer, ...]:
    """Return the layers that match the kernel at as many frequencies as they have taps."""
    depth = _depth_needed(kernel)
    offset = np.arange(-depth, depth + 1)
    layers = []
    for step in offset:
        # The Hartley basis, cos + sin, keeps both the taps and the 2D kernels real.
        frequency = 2 * np.pi * step / offset.size
        taps = (np.cos(frequency * offset) + np.sin(frequency * offset)) / offset.size
        layers.append(Layer(taps, _Section(kernel, frequency)))
    return tuple(layers)


def _depth_needed(kernel: Kernel) -> int:
    """Return how many slices on each side hold nearly all of the kernel's energy."""
    length, probe = 8 * _MOST_DEPTH, np.array([0, 0.1, 0.3, 0.6, 1, 1.5, 2.2, -0.4, -1.2])
    response = kernel._multiplier(*np.ix_(2 * np.pi * np.fft.fftfreq(length), probe, probe))
    energy = (abs(np.fft.ifft(response, axis=0)) ** 2).sum((1, 2))
    distance = abs(np.fft.fftfreq(length, 1 / length)).round().astype(int)
    within = np.bincount(distance, energy).cumsum()
    return min(_MOST_DEPTH, int(np.argmax(within >= (1 - _LOST_ENERGY) * within[-1])))


@dataclass(frozen=True)
class _Section(Kernel):
    """The Hartley transform of a kernel across slices, at one frequency."""

    source: Kernel
    frequency: float

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        above, below = (
            self.source._multiplier(np.array(sign * self.frequency), *frequencies)
            for sign in (1, -1)
        )
        return ((1 + 1j) * above + (1 - 1j) * below) / 2
