"""Convolution kernels, each defined once by its Fourier response.

By the Fourier slice theorem, the data filter u = R U of a view is the response of the kernel U
along that view's direction.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from .._checks import number, whole_number
from .taps import band_limited_laplacian_taps, gaussian_taps

Order = tuple[int, int] | Literal["laplacian"]
_WIDEST = 1000  # pixels; the padding grows with the kernel


class Kernel(ABC):
    """A real convolution kernel on the slice, with lengths in pixels."""

    @abstractmethod
    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return the Fourier multiplier at these frequencies, in radians for each pixel."""

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        """Return the data filter ``(views, 2 * radius + 1)``, to be convolved with each view."""
        length = 1 << (16 * radius + 1024).bit_length()
        spectrum = along_views(self, np.atleast_1d(theta), 2 * np.pi * np.fft.rfftfreq(length))
        return np.fft.irfft(spectrum, length)[:, np.arange(-radius, radius + 1)]

    @property
    def _reach(self) -> int:
        """How far from its centre the kernel matters, in pixels."""
        return 8


def along_views(kernel: Kernel, theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the data filter's response ``(views, frequencies)``."""
    return kernel.response(np.outer(-np.sin(theta), frequency), np.outer(np.cos(theta), frequency))


def has_zero_mean(kernel: Kernel) -> bool:
    """Tell whether a constant image gives zero, allowing for a kernel whose tails were cut."""
    rising = np.geomspace(1 / _WIDEST, np.pi, 32)
    probe = np.concatenate([[0], rising, -rising])
    gain = abs(kernel.response(probe[:, None], probe[None]))
    return bool(gain[0, 0] <= 2e-3 * gain.max())


@dataclass(frozen=True)
class GaussianKernel(Kernel):
    """A Gaussian or one of its derivatives, as in ``scipy.ndimage.gaussian_filter``.

    Parameters
    ----------
    sigma : float
        Standard deviation in pixels.
    order : (int, int) or "laplacian"
        Order of the derivative along rows and along columns.
    """

    sigma: float
    order: Order = (0, 0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", number("sigma", self.sigma, most=_WIDEST))
        object.__setattr__(self, "order", _checked_order(self.order))

    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        bell = np.exp(-((self.sigma * row) ** 2) / 2) * np.exp(-((self.sigma * column) ** 2) / 2)
        return _derivative(self.order, row, column) * bell

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        degree = 2 if self.order == "laplacian" else sum(self.order)
        angle = np.atleast_1d(theta)
        direction = np.real(_derivative(self.order, -np.sin(angle), np.cos(angle)) / 1j**degree)
        return np.outer(direction, gaussian_taps(self.sigma, degree, radius))

    @property
    def _reach(self) -> int:
        return math.ceil(3 * self.sigma)


@dataclass(frozen=True)
class BandLimitedKernel(Kernel):
    """A low-pass filter or one of its derivatives.

    Parameters
    ----------
    bandwidth : float
        The cut-off as a fraction of the Nyquist frequency, up to 1.
    order : (int, int) or "laplacian"
        Order of the derivative along rows and along columns.
    tapered : bool
        Let the gain fall linearly to zero at the cut-off: the paper's Ram-Lak type.
    """

    bandwidth: float = 1.0
    order: Order = (0, 0)
    tapered: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "bandwidth", number("bandwidth", self.bandwidth, most=1))
        if self.bandwidth < 1 / _WIDEST:
            raise ValueError(f"bandwidth must be at least {1 / _WIDEST}, not {self.bandwidth}.")
        object.__setattr__(self, "order", _checked_order(self.order))

    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        radius = np.hypot(row, column) / (np.pi * self.bandwidth)
        window = np.clip(1 - radius, 0, None) if self.tapered else radius <= 1 + 1e-9
        return _derivative(self.order, row, column) * window

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        if self.order != "laplacian":
            return super().taps(theta, radius)
        taps = band_limited_laplacian_taps(np.pi * self.bandwidth, self.tapered, radius)
        return np.tile(taps, (np.size(theta), 1))

    @property
    def _reach(self) -> int:
        return math.ceil(4 / self.bandwidth)


class ArrayKernel(Kernel):
    """A 2D array of weights, applied as ``scipy.ndimage.convolve`` would."""

    def __init__(self, weights: np.ndarray) -> None:
        if weights.ndim != 2 or weights.size == 0 or weights.dtype.kind not in "biuf":
            raise ValueError(
                f"A kernel must be a real 2D array, not {weights.dtype} of shape {weights.shape}."
            )
        if not np.isfinite(weights).all():
            raise ValueError("The kernel holds NaN or inf. Give finite weights.")
        self._weights = weights.astype(float)

    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        down, right = np.exp(-1j * row), np.exp(-1j * column)
        total = np.zeros(np.broadcast_shapes(row.shape, column.shape), complex)
        for weights in self._weights[::-1]:
            total = total * down + polyval(right, weights)
        height, width = self._weights.shape
        return total / (down ** (height // 2) * right ** (width // 2))

    @property
    def _reach(self) -> int:
        return max(self._weights.shape) // 2 + 1


class FourierKernel(Kernel):
    """A user's function of the row and column frequencies."""

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], ArrayLike]) -> None:
        self._function = function
        row, column = np.linspace(-2.1, 2.9, 11)[:, None], np.linspace(-2.8, 2.2, 11)[None]
        values, mirrored = self.response(row, column), self.response(-row, -column)
        if abs(values - mirrored.conj()).max() > 1e-5 * abs(values).max():
            raise ValueError(
                "The Fourier response belongs to a complex kernel: f(-row, -column) must be the "
                "conjugate of f(row, column). An odd derivative needs a factor 1j."
            )

    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        row, column = np.broadcast_arrays(row, column)
        values = np.broadcast_to(self._function(row, column), row.shape)
        if not np.isfinite(values).all():
            raise ValueError("The Fourier response is NaN or inf. Check it at frequency zero.")
        return values


def _derivative(order: Order, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    if order == "laplacian":
        return -(row**2 + column**2)
    return 1j ** sum(order) * row ** order[0] * column ** order[1]


def _checked_order(order: Order) -> Order:
    if isinstance(order, str) and order == "laplacian":
        return order
    if np.shape(order) != (2,):
        raise ValueError(
            f"order must be (along rows, along columns) or 'laplacian', not {order!r}."
        )
    return whole_number("order", order[0], zero=True), whole_number("order", order[1], zero=True)
