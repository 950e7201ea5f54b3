"""From reconstructed images to the map of each kernel, in the Fourier domain."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from ..features.kernels import Kernel
from ..machine.devices import CPU, Array
from ..machine.team import Team
from .batch import Solution

# The prior's stencil cannot see a chequerboard, so nothing holds that pattern down. It is filtered
# out where the stencil's squared response has fallen to this.
_CHEQUERBOARD = 0.05
_KEPT_LAYERS = 2  # a kernel of more layers would fill the memory with their responses
_BLUR_REACH = 3.5  # standard deviations, beyond which a Gaussian has under 0.05 % of its weight


def feature_maps(
    solved: Sequence[Sequence[Solution]], kernels: Sequence[Kernel], wanted: Sequence[Kernel]
) -> Callable[[int], list[np.ndarray]]:
    """Return how to get a lane's map of each wanted kernel, among those that were solved for."""
    if solved[0][0].plan.sample:  # the method has reconstructed the image
        return FeatureFilter([solution for (solution,) in solved], wanted)
    return lambda lane: [solved[lane][kernels.index(kernel)].image for kernel in wanted]


class FeatureFilter:
    """Applies kernels to the solutions of a batch. Its first and last slice are repeated."""

    def __init__(self, solutions: Sequence[Solution], kernels: Sequence[Kernel]) -> None:
        fft = scipy.fft
        self._solutions, self._kernels, self._grid = solutions, kernels, solutions[0].values.shape
        self._device = next((own.device for own in solutions if not own.is_empty), CPU)
        self._margin = min(max(self._grid), max(kernel._reach for kernel in kernels) + 4)
        self._shape = tuple(fft.next_fast_len(n + 2 * self._margin, real=True) for n in self._grid)
        row = 2 * np.pi * fft.fftfreq(self._shape[0])[:, None]
        self._frequencies = row, 2 * np.pi * fft.rfftfreq(self._shape[1])[None]
        self._notch = _without_chequerboard(*self._frequencies)
        small = [kernel for kernel in kernels if len(kernel._layers) <= _KEPT_LAYERS]
        self._responses = {flat: self._response(flat) for k in small for _, flat in k._layers}

    def __call__(self, lane: int) -> list[np.ndarray]:
        """Return one slice's maps, on the host."""
        with self._device.in_use():
            return [self._device.get(own) for own in self._maps(lane)]

    def _maps(self, lane: int) -> Iterator[Array]:
        device, variance = self._device, self._solutions[lane].remaining_blur
        down, right = (
            device.put(np.exp(variance * (np.cos(axis) - 1)).astype(np.float32))
            for axis in self._frequencies
        )
        blur = down * right
        spectra: dict[bytes, Array] = {}  # the last two, which neighbouring kernels share
        for kernel in self._kernels:
            total = device.xp.zeros(self._notch.shape, np.complex64)
            for taps, flat in kernel._layers:
                if (key := taps.tobytes()) not in spectra:
                    spectra = dict(list(spectra.items())[-1:])
                    spectra[key] = self._spectrum(lane, taps, variance)
                    spectra[key] *= blur
                known = self._responses.get(flat)
                total += spectra[key] * (self._response(flat) if known is None else known)
            inside = (slice(self._margin, self._margin + n) for n in self._grid)
            yield device.fft.irfft2(total, self._shape)[tuple(inside)]

    def _response(self, flat: Kernel) -> Array:
        response = (flat.response(*self._frequencies) * self._notch).astype(np.complex64)
        with self._device.in_use():
            return self._device.put(response)

    def _spectrum(self, lane: int, taps: np.ndarray, variance: float) -> Array:
        """Return the spectrum of the slices around a lane, mixed by ``taps`` and by the blur."""
        from ..machine.lanes import add_scaled  # It loads Numba.

        if len(taps) > 1 and variance:
            radius = int(np.ceil(_BLUR_REACH * np.sqrt(abs(variance))))
            bell = scipy.special.ive(np.arange(-radius, radius + 1), variance)
            taps = np.convolve(taps, bell / bell.sum())
        nearby = np.clip(lane + len(taps) // 2 - np.arange(len(taps)), 0, len(self._solutions) - 1)
        device = self._device
        mixed, alone = device.zeros(self._grid), Team(device=device)
        for tap, other in zip(taps.astype(np.float32), nearby, strict=True):
            if tap and not self._solutions[other].is_empty:
                add_scaled(mixed, tap, self._solutions[other].values, alone)
        widths = [
            (self._margin, n - size - self._margin)
            for n, size in zip(self._shape, self._grid, strict=True)
        ]
        return device.fft.rfft2(device.xp.pad(mixed, widths, "edge"))


def _without_chequerboard(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    down, right = np.sin(row / 2) ** 2, np.sin(column / 2) ** 2
    stencil = 4 * (down * (1 - right) + right * (1 - down)) + 1e-12
    return stencil / (stencil + _CHEQUERBOARD * (down * right) ** 2)
