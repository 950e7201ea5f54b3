"""From reconstructed images to the map of each kernel, in the Fourier domain."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ..features.kernels import Kernel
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
        self._solutions, self._kernels, self._grid = solutions, kernels, solutions[0].image.shape
        self._margin = min(max(self._grid), max(kernel._reach for kernel in kernels) + 4)
        self._shape = [fft.next_fast_len(n + 2 * self._margin, real=True) for n in self._grid]
        row = 2 * np.pi * fft.fftfreq(self._shape[0])[:, None]
        self._frequencies = row, 2 * np.pi * fft.rfftfreq(self._shape[1])[None]
        self._notch = _without_chequerboard(*self._frequencies)
        small = [kernel for kernel in kernels if len(kernel._layers) <= _KEPT_LAYERS]
        self._responses = {flat: self._response(flat) for k in small for _, flat in k._layers}

    def __call__(self, lane: int) -> list[np.ndarray]:
        """Return one slice's maps."""
        variance = self._solutions[lane].remaining_blur
        down, right = (
            np.exp(variance * (np.cos(axis) - 1)).astype(np.float32) for axis in self._frequencies
        )
        blur = down * right
        spectra: dict[bytes, np.ndarray] = {}  # the last two, which neighbouring kernels share
        maps = []
        for kernel in self._kernels:
            total = np.zeros(self._notch.shape, np.complex64)
            for taps, flat in kernel._layers:
                if (key := taps.tobytes()) not in spectra:
                    spectra = dict(list(spectra.items())[-1:])
                    spectra[key] = self._spectrum(lane, taps, variance)
                    spectra[key] *= blur
                known = self._responses.get(flat)
                total += spectra[key] * (self._response(flat) if known is None else known)
            inside = (slice(self._margin, self._margin + n) for n in self._grid)
            maps.append(scipy.fft.irfft2(total, self._shape)[tuple(inside)])
        return maps

    def _response(self, flat: Kernel) -> np.ndarray:
        return (flat.response(*self._frequencies) * self._notch).astype(np.complex64)

    def _spectrum(self, lane: int, taps: np.ndarray, variance: float) -> np.ndarray:
        """Return the spectrum of the slices around a lane, mixed by ``taps`` and by the blur."""
        from ..machine.lanes import add_scaled  # It loads Numba.

        if len(taps) > 1 and variance:
            radius = int(np.ceil(_BLUR_REACH * np.sqrt(abs(variance))))
            bell = scipy.special.ive(np.arange(-radius, radius + 1), variance)
            taps = np.convolve(taps, bell / bell.sum())
        nearby = np.clip(lane + len(taps) // 2 - np.arange(len(taps)), 0, len(self._solutions) - 1)
        mixed = np.zeros(self._grid, np.float32)
        for tap, other in zip(taps.astype(np.float32), nearby, strict=True):
            if tap and not self._solutions[other].is_empty:
                add_scaled(mixed.ravel(), tap, self._solutions[other].image.ravel())
        widths = [(self._margin, n) for n in np.subtract(self._shape, mixed.shape) - self._margin]
        return scipy.fft.rfft2(np.pad(mixed, widths, "edge"))


def _without_chequerboard(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    down, right = np.sin(row / 2) ** 2, np.sin(column / 2) ** 2
    stencil = 4 * (down * (1 - right) + right * (1 - down)) + 1e-12
    return stencil / (stencil + _CHEQUERBOARD * (down * right) ** 2)
