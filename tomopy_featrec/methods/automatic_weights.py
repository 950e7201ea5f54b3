"""Weights for the paper's model, chosen from the noise and the signal of one slice.

Each is a multiple of the noise as it appears in Rᵀ(u * y), with a floor for the errors of
discretisation that remain in noise-free data. The numbers gave the least error on simulated slices.
"""

from collections.abc import Sequence

import numpy as np

from ..features.kernels import Kernel, along_views
from ..preprocess.sinogram.feature_data import around
from ..preprocess.sinogram.misfit import derivative_gain
from ..preprocess.sinogram.sinogram import Sinogram

_FREQUENCIES = np.linspace(0, np.pi, 256)
_L1_OVER_NOISE, _L1_FLOOR = 1.15, 0.012  # lam
_H1_OVER_NOISE, _H1_FLOOR = 3, 0.025  # the H1 term over the data term, at the map's frequency
_TV_OVER_NOISE, _TV_FLOOR = 2.5, 0.02  # the floor is a share of the views' standard deviation
_LOWEST_FREQUENCY = 0.25  # or a plain smoothing kernel would get a huge H1 term


def automatic_l1(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> tuple[float, float]:
    """Return ``lam`` and ``mu``, given the weight at which the solution becomes zero."""
    power = _power(sinogram, kernel)
    noise = min(1.0, sinogram.noise * _noise_gain(power) / max(vanishing, 1e-30))
    lam = float(np.hypot(_L1_OVER_NOISE * noise, _L1_FLOOR))
    return lam, (_H1_FLOOR + _H1_OVER_NOISE * noise) / _frequency(power) ** 3


def automatic_tv(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> float:
    """Return ``lam``, given the weight at which the solution becomes zero."""
    level = np.hypot(_TV_OVER_NOISE * sinogram.noise, _TV_FLOOR * sinogram.values.std())
    return float(level * _noise_gain(_power(sinogram, kernel)) / max(vanishing, 1e-30))


def noise_of_fit(neighbourhood: Sequence[Sinogram], kernel: Kernel) -> float:
    """Return the noise that a ``Fit`` sees in the filtered views."""
    power = filtered_noise_power(neighbourhood, kernel, _FREQUENCIES)
    return _noise_gain(power * derivative_gain(_FREQUENCIES) ** 2)


def filtered_noise_power(
    neighbourhood: Sequence[Sinogram], kernel: Kernel, frequency: np.ndarray
) -> np.ndarray:
    """Return the power of the noise in a view of the middle row's u * y, at these frequencies."""
    middle = len(neighbourhood) // 2
    own, rows = neighbourhood[middle], around(neighbourhood, middle, kernel._depth)[::-1]
    # At the end of a volume one row stands in for several, so their taps add up on its noise.
    same_row = np.array([[row is other for row in rows] for other in dict.fromkeys(rows)])
    gain = np.interp(frequency, _FREQUENCIES, _power(own, kernel, same_row))
    return gain / own.used_views.sum() * own.noise_at(frequency) ** 2


def _power(sinogram: Sinogram, kernel: Kernel, same_row: np.ndarray | None = None) -> np.ndarray:
    """Return the data filter's squared gain at each frequency, summed over views and rows."""
    theta, layers = sinogram.theta[sinogram.used_views], kernel._layers
    taps = np.array([layer.taps for layer in layers]).T
    responses = np.array([along_views(layer.kernel, theta, _FREQUENCIES) for layer in layers])
    taps = taps if same_row is None else same_row @ taps
    return (abs(np.tensordot(taps, responses, 1)) ** 2).sum((0, 1))


def _noise_gain(power: np.ndarray) -> float:
    """Return the standard deviation of Rᵀ(u * y) for white noise y of unit variance."""
    return float(np.sqrt(power.mean()))


def _frequency(power: np.ndarray) -> float:
    """Return the typical frequency of the kernel's map of an edge.

    There the H1 term, relative to the data term, is mu times the cube of it.
    """
    power = power / (_FREQUENCIES**2 + 0.01)
    typical = np.sqrt((power * _FREQUENCIES**2).sum() / (power.sum() + 1e-300))
    return max(_LOWEST_FREQUENCY, float(typical))
