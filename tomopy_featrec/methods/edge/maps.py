"""From the potential of the gradient field to the map of each kernel."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from ...features.kernels import Kernel

_BLIND = 0.05  # how far the slope of a near-chequerboard must have fallen for it to be dropped


class FeatureFilter:
    """Applies kernels to the slices of a stack, which continues at its ends."""

    def __init__(self, slices: Sequence[np.ndarray], kernels: Sequence[Kernel]) -> None:
        self._slices, self._kernels, self._grid = slices, kernels, slices[0].shape
        self._margin = min(max(self._grid), max(kernel._reach for kernel in kernels) + 4)
        self._shape = [fft.next_fast_len(n + 2 * self._margin, real=True) for n in self._grid]
        row = 2 * np.pi * fft.fftfreq(self._shape[0])[:, None]
        self._frequencies = row, 2 * np.pi * fft.rfftfreq(self._shape[1])[None]
        self._seen = _seen_share(*self._frequencies)
        # A kernel of many layers would fill the memory with their responses.
        few = [flat for kernel in kernels if len(kernel._layers) <= 2 for _, flat in kernel._layers]
        self._responses = {flat: self._response(flat) for flat in few}

    def __call__(self, index: int, variance: float) -> list[np.ndarray]:
        """Return one slice's maps, blurred by a variance that may be slightly negative."""
        down, right = (
            np.exp(variance * (np.cos(one) - 1)).astype(np.float32) for one in self._frequencies
        )
        spectra: dict[bytes, np.ndarray] = {}
        maps = []
        for kernel in self._kernels:
            total = np.zeros(self._seen.shape, np.complex64)
            for taps, flat in kernel._layers:
                if (key := taps.tobytes()) not in spectra:
                    spectra = dict(list(spectra.items())[-1:])
                    spectra[key] = self._spectrum(index, taps, variance) * down * right
                known = self._responses.get(flat)
                total += spectra[key] * (self._response(flat) if known is None else known)
            inside = (slice(self._margin, self._margin + n) for n in self._grid)
            maps.append(fft.irfft2(total, self._shape)[tuple(inside)])
        return maps

    def _response(self, flat: Kernel) -> np.ndarray:
        return (flat.response(*self._frequencies) * self._seen).astype(np.complex64)

    def _spectrum(self, index: int, taps: np.ndarray, variance: float) -> np.ndarray:
        if len(taps) > 1 and variance:
            radius = int(np.ceil(3.5 * np.sqrt(abs(variance))))
            bell = special.ive(np.arange(-radius, radius + 1), variance)
            taps = np.convolve(taps, bell / bell.sum())
        nearby = np.clip(index + len(taps) // 2 - np.arange(len(taps)), 0, len(self._slices) - 1)
        mixed = np.zeros(self._grid, np.float32)
        for tap, other in zip(taps.astype(np.float32), nearby, strict=True):
            if tap:
                mixed += tap * self._slices[other]
        widths = [(self._margin, n) for n in np.subtract(self._shape, mixed.shape) - self._margin]
        return fft.rfft2(np.pad(mixed, widths, "edge"))


def _seen_share(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return a filter that drops the chequerboard, to which the gradient's stencil is blind."""
    down, right = np.sin(row / 2) ** 2, np.sin(column / 2) ** 2
    slope = 4 * (down * (1 - right) + right * (1 - down)) + 1e-12
    return slope / (slope + _BLIND * (down * right) ** 2)
