"""Convolution kernels, each defined once by its Fourier response.

By the Fourier slice theorem, the data filter u = R U of a view is the response of the kernel U
along that view's direction.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from .._checks import number, whole_number
from .taps import band_limited_laplacian_taps, gaussian_taps

Order = tuple[int, ...] | Literal["laplacian"]
_WIDEST = 1000  # the largest sigma or 1 / bandwidth in pixels, as the padding grows with the kernel
_ZERO_MEAN = 2e-3  # of the peak response; truncated tails may leave this much at frequency 0


class Layer(NamedTuple):
    """One separable term of a kernel: an odd number of taps across slices, and a 2D kernel."""

    taps: np.ndarray
    kernel: "Kernel"


class Kernel(ABC):
    """A real convolution kernel, with lengths in pixels."""

    @abstractmethod
    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        """Return the response to (row, column) or to (slice, row, column) frequencies."""

    def response(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return the Fourier multiplier at these frequencies, in radians for each pixel."""
        self._check_ndim(2)
        return self._multiplier(row, column)

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        """Return the data filter ``(views, 2 * radius + 1)``, to be convolved with each view."""
        length = 1 << (16 * radius + 1024).bit_length()
        spectrum = along_views(self, np.atleast_1d(theta), 2 * np.pi * np.fft.rfftfreq(length))
        return np.fft.irfft(spectrum, length)[:, np.arange(-radius, radius + 1)]

    @property
    def _ndims(self) -> tuple[int, ...]:
        """Whether the kernel has a meaning on slices, on volumes, or on both."""
        return 2, 3

    @property
    def _reach(self) -> int:
        """How far from its centre the kernel matters within a slice, in pixels."""
        return 8

    @property
    def _layers(self) -> tuple[Layer, ...]:
        """The layers whose sum is this kernel, all with as many taps."""
        return (Layer(np.ones(1), self),)

    @property
    def _depth(self) -> int:
        """How many neighbouring slices on each side the kernel reads."""
        return len(self._layers[0].taps) // 2

    def _check_ndim(self, ndim: int) -> None:
        if ndim == 2 and ndim not in self._ndims:
            raise ValueError("This kernel has three dimensions, so it needs ndim=3.")
        if ndim not in self._ndims:
            raise ValueError(
                "ndim=3 needs a kernel of three dimensions: an array (slices, rows, columns), "
                "such as kernel[None], or a function of the slice, row and column frequencies."
            )


def along_views(kernel: Kernel, theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the data filter's response ``(views, frequencies)``."""
    return kernel.response(np.outer(-np.sin(theta), frequency), np.outer(np.cos(theta), frequency))


def has_zero_mean(kernel: Kernel) -> bool:
    """Tell whether a constant image gives zero, with a tolerance for truncated tails."""
    rising = np.geomspace(1 / _WIDEST, np.pi, 32)
    probe = np.concatenate([[0], rising, -rising])
    across = np.exp(-1j * np.outer(probe[: rising.size + 1], np.arange(2 * kernel._depth + 1)))
    layers = np.array([flat.response(probe[:, None], probe[None]) for _, flat in kernel._layers])
    mixes = across @ np.array([taps for taps, _ in kernel._layers]).T
    peak = max(abs(np.tensordot(mix, layers, 1)).max() for mix in mixes)
    return bool(abs(mixes[0] @ layers[:, 0, 0]) <= _ZERO_MEAN * peak)


@dataclass(frozen=True)
class GaussianKernel(Kernel):
    """A Gaussian or one of its derivatives, as in ``scipy.ndimage.gaussian_filter``.

    Parameters
    ----------
    sigma : float
        Standard deviation in pixels.
    order : (int, int), (int, int, int) or "laplacian"
        Order of the derivative along rows and columns, or, for ``ndim=3``, along slices too,
        which then come first. With ``ndim=3`` the kernel smooths in all three directions.
    """

    sigma: float
    order: Order = (0, 0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", number("sigma", self.sigma, most=_WIDEST))
        object.__setattr__(self, "order", _checked_order(self.order))

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        gaussian = math.prod(
            np.exp(-((self.sigma * frequency) ** 2) / 2) for frequency in frequencies
        )
        return _derivative(self.order, *frequencies) * gaussian

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        self._check_ndim(2)
        degree = 2 if self.order == "laplacian" else sum(self.order)
        angle = np.atleast_1d(theta)
        direction = np.real(_derivative(self.order, -np.sin(angle), np.cos(angle)) / 1j**degree)
        return np.outer(direction, gaussian_taps(self.sigma, degree, radius))

    @property
    def _reach(self) -> int:
        return math.ceil(3 * self.sigma)

    @property
    def _ndims(self) -> tuple[int, ...]:
        return (3,) if len(self.order) == 3 else (2, 3)


@dataclass(frozen=True)
class BandLimitedKernel(Kernel):
    """A low-pass filter or one of its derivatives.

    Parameters
    ----------
    bandwidth : float
        The cut-off as a fraction of the Nyquist frequency, up to 1.
    order : (int, int), (int, int, int) or "laplacian"
        Order of the derivative along rows and columns, or, for ``ndim=3``, along slices too,
        which then come first. With ``ndim=3`` the kernel smooths in all three directions.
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

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        radius = np.sqrt(sum(frequency**2 for frequency in frequencies)) / (np.pi * self.bandwidth)
        window = np.clip(1 - radius, 0, None) if self.tapered else radius <= 1 + 1e-9
        return _derivative(self.order, *frequencies) * window

    def taps(self, theta: ArrayLike, radius: int) -> np.ndarray:
        if self.order != "laplacian":
            return super().taps(theta, radius)
        taps = band_limited_laplacian_taps(np.pi * self.bandwidth, self.tapered, radius)
        return np.tile(taps, (np.size(theta), 1))

    @property
    def _reach(self) -> int:
        return math.ceil(4 / self.bandwidth)

    @property
    def _ndims(self) -> tuple[int, ...]:
        return (3,) if len(self.order) == 3 else (2, 3)


@dataclass(frozen=True)
class ImpulseKernel(Kernel):
    """Leaves the image as it is."""

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        return np.ones(np.broadcast_shapes(*map(np.shape, frequencies)))


class ArrayKernel(Kernel):
    """A 2D or 3D array of weights, applied as ``scipy.ndimage.convolve`` would."""

    def __init__(self, weights: np.ndarray) -> None:
        if weights.ndim not in (2, 3) or weights.size == 0 or weights.dtype.kind not in "biuf":
            raise ValueError(
                "A kernel must be a real 2D array, or a 3D one for ndim=3, not "
                f"{weights.dtype} of shape {weights.shape}."
            )
        if not np.isfinite(weights).all():
            raise ValueError("The kernel holds NaN or inf. Give finite weights.")
        self._weights = weights.astype(float)

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        down, right = (np.exp(-1j * frequency) for frequency in frequencies)
        total = np.zeros(np.broadcast_shapes(down.shape, right.shape), complex)
        for weights in self._weights[::-1]:
            total = total * down + polyval(right, weights)
        height, width = self._weights.shape
        return total / (down ** (height // 2) * right ** (width // 2))

    @property
    def _ndims(self) -> tuple[int, ...]:
        return (self._weights.ndim,)

    @property
    def _reach(self) -> int:
        return max(self._weights.shape[-2:]) // 2 + 1


class FourierKernel(Kernel):
    """A user's function of ``ndim`` frequencies."""

    def __init__(self, function: Callable[..., ArrayLike], ndim: int) -> None:
        self._function, self._ndim = function, ndim
        # A real kernel's response is Hermitian. Test that on an asymmetric grid.
        probes = np.ix_(*(np.linspace(low, low + 5, 11) for low in (-2.4, -2.1, -2.8)[-ndim:]))
        values, mirrored = (
            self._multiplier(*probes),
            self._multiplier(*(-probe for probe in probes)),
        )
        if abs(values - mirrored.conj()).max() > 1e-5 * abs(values).max():
            raise ValueError(
                "The Fourier response belongs to a complex kernel: f(-row, -column) must be the "
                "conjugate of f(row, column). An odd derivative needs a factor 1j."
            )

    def _multiplier(self, *frequencies: np.ndarray) -> np.ndarray:
        full = np.broadcast_arrays(*frequencies)
        values = np.broadcast_to(self._function(*full), full[0].shape)
        if not np.isfinite(values).all():
            raise ValueError("The Fourier response is NaN or inf. Check it at frequency zero.")
        return values

    @property
    def _ndims(self) -> tuple[int, ...]:
        return (self._ndim,)


def _derivative(order: Order, *frequencies: np.ndarray) -> np.ndarray:
    if order == "laplacian":
        return -np.asarray(sum(frequency**2 for frequency in frequencies))
    powers = (frequency**k for frequency, k in zip(frequencies[-len(order) :], order, strict=True))
    return np.asarray(1j ** sum(order) * math.prod(powers))


def _checked_order(order: Order) -> Order:
    if isinstance(order, str) and order == "laplacian":
        return order
    if np.shape(order) not in ((2,), (3,)):
        raise ValueError(
            "order must be (along rows, along columns), (along slices, rows, columns) or "
            f"'laplacian', not {order!r}."
        )
    return tuple(whole_number("order", degree, zero=True) for degree in order)
