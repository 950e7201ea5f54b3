"""The sharp gradient field v: its data, its curl, and the features that follow from it.

v is ``(rows, columns, slices, 2)`` on the corners of the pixels. Each component is the difference
of the two pixels on one side of a corner and the two on the other.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...features.kernels import Kernel
from ...machine.jit import compiled
from ...machine.memory import aligned_zeros
from ...sinogram.filtering import projector_blur
from ..batch import Batch


def differences(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Return the Fourier multipliers of v's two components."""
    down, right = row / 2, column / 2
    return 2j * np.stack([np.sin(down) * np.cos(right), np.cos(down) * np.sin(right)])


def data_response(theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the filter ``(2, views, frequencies)`` that turns line integrals into R v."""
    along = np.outer(-np.sin(theta), frequency), np.outer(np.cos(theta), frequency)
    return differences(*along) * projector_blur(theta, frequency)


class FeatureFilter:
    """Turns the curl-free part of a field into the maps of zero-mean kernels."""

    def __init__(self, corners: tuple[int, int], kernels: Sequence[Kernel]) -> None:
        margin = min(max(corners), max(kernel._reach for kernel in kernels))
        self._shape = [fft.next_fast_len(size + margin, real=True) for size in corners]
        row, column = _frequencies(self._shape)
        stencil = differences(row, column) * np.exp(-0.5j * (row + column))
        # The stencil is blind to a chequerboard as well as to a constant.
        blind = 0.05 * (np.sin(row / 2) * np.sin(column / 2)) ** 4 + 1e-12
        self._inverse = (stencil.conj() / ((abs(stencil) ** 2).sum(0) + blind)).astype(np.complex64)
        self._responses = [kernel.response(row, column).astype(np.complex64) for kernel in kernels]
        self._squared = (row**2 + column**2).astype(np.float32)

    def __call__(self, field: np.ndarray, variance: float) -> list[np.ndarray]:
        """Return the maps of one slice's field, after a Gaussian blur of this variance."""
        spectrum = (fft.rfft2(np.moveaxis(field, 2, 0), self._shape) * self._inverse).sum(0)
        spectrum *= np.exp(np.float32(-variance / 2) * self._squared)
        inside = slice(field.shape[0] - 1), slice(field.shape[1] - 1)
        return [fft.irfft2(spectrum * one, self._shape)[inside] for one in self._responses]


class CurlPenalty:
    """A quadratic penalty on the curl of v, whose Hessian has a norm of one.

    Clean data from all directions keep the coarse scales curl-free, so that a local stencil is
    enough. For the slices in ``all_scales`` an FFT weights every scale alike: the penalty is then
    half the squared norm of the part of v that is not curl-free.
    """

    def __init__(self, batch: Batch, all_scales: np.ndarray) -> None:
        self._team, self._all_scales = batch.team, all_scales
        corners = batch.geometry.rows, batch.geometry.columns
        self._size = [fft.next_fast_len(size + 1, real=True) for size in corners]
        self._curl = aligned_zeros((*self._size, len(batch.sinograms)))
        laplacian = (abs(differences(*_frequencies(self._size))) ** 2).sum(0)
        self._inverse = (4 / (laplacian + 1e-4)).astype(np.float32)[..., None]

    def stream_function(self, field: np.ndarray) -> np.ndarray:
        """Return the function on the pixels whose rotated gradient is the penalty's gradient."""
        self._team.share(_quarter_curl, len(field) + 1, field, self._curl)
        if not self._all_scales.any():
            return self._curl
        spectrum = fft.rfft2(self._curl, axes=(0, 1), workers=self._team.size)
        spectrum *= self._inverse
        stream = fft.irfft2(spectrum, self._size, (0, 1), overwrite_x=True, workers=self._team.size)
        stream[..., ~self._all_scales] = self._curl[..., ~self._all_scales]
        return stream


def _frequencies(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    return 2 * np.pi * fft.fftfreq(shape[0])[:, None], 2 * np.pi * fft.rfftfreq(shape[1])[None]


@compiled
def _quarter_curl(start: int, stop: int, field: np.ndarray, curl: np.ndarray) -> None:
    rows, columns, slices, _ = field.shape
    length, eighth = columns * slices, np.float32(0.125)
    zeros = np.zeros(2 * length, np.float32)
    to_left, to_right = np.zeros(length + slices, np.float32), np.zeros(length + slices, np.float32)
    shifted = to_right[slices:]
    for row in range(start, stop):
        above = field[row - 1].ravel() if row > 0 else zeros
        below = field[row].ravel() if row < rows else zeros
        for k in range(length):
            down, right = above[2 * k] + below[2 * k], below[2 * k + 1] - above[2 * k + 1]
            to_left[k], shifted[k] = down - right, down + right
        out = curl[row].ravel()
        for k in range(length + slices):
            out[k] = eighth * (to_left[k] - to_right[k])
