"""Weights for the paper's model, chosen from the noise and the signal of one slice.

Each is a multiple of the noise as it appears in Rᵀ(u * y), with a floor for the errors of
discretisation that remain in noise-free data.
"""

import numpy as np

from ..features.kernels import Kernel, along_views
from ..sinogram.fit import slope_gain
from ..sinogram.slices import Sinogram

_FREQUENCIES = np.linspace(0, np.pi, 256)


def automatic_l1(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> tuple[float, float]:
    """Return ``lam`` and ``mu``, given the weight at which the solution becomes zero."""
    power = _power(sinogram, kernel)
    noise = min(1.0, sinogram.noise * _noise_gain(power) / max(vanishing, 1e-30))
    return float(np.hypot(1.15 * noise, 0.012)), (0.025 + 3 * noise) / _frequency(power) ** 3


def automatic_tv(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> float:
    """Return ``lam``, given the weight at which the solution becomes zero."""
    level = np.hypot(2.5 * sinogram.noise, 0.02 * sinogram.values.std())
    return float(level * _noise_gain(_power(sinogram, kernel)) / max(vanishing, 1e-30))


def slope_noise(sinogram: Sinogram, kernel: Kernel) -> float:
    """Return the noise that a ``Fit`` sees in the filtered views."""
    power = _power(sinogram, kernel) * slope_gain(_FREQUENCIES) ** 2 / sinogram.used_views.sum()
    return sinogram.noise * _noise_gain(power)


def _power(sinogram: Sinogram, kernel: Kernel) -> np.ndarray:
    """Return the data filter's squared gain at each frequency, summed over views and rows."""
    theta = sinogram.theta[sinogram.used_views]
    taps = np.array([layer.taps for layer in kernel._layers])
    responses = np.array([along_views(one.kernel, theta, _FREQUENCIES) for one in kernel._layers])
    return (abs(np.tensordot(taps.T, responses, 1)) ** 2).sum((0, 1))


def _noise_gain(power: np.ndarray) -> float:
    """Return the standard deviation of Rᵀ(u * y) for white noise y of unit variance."""
    return float(np.sqrt(power.mean()))


def _frequency(power: np.ndarray) -> float:
    """Return the typical frequency of the kernel's map of an edge.

    There the H1 term, relative to the data term, is mu times the cube of it.
    """
    power = power / (_FREQUENCIES**2 + 0.01)
    return max(0.25, float(np.sqrt((power * _FREQUENCIES**2).sum() / (power.sum() + 1e-300))))
