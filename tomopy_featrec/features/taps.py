"""The paper's closed forms of the data filters, at unit gain and sampled at whole pixels."""

import numpy as np
from numpy.polynomial.hermite_e import hermeval


def gaussian_taps(sigma: float, degree: int, radius: int) -> np.ndarray:
    """Return a derivative of the 1D Gaussian, which is the Radon transform of the 2D one."""
    x = np.arange(-radius, radius + 1) / sigma
    gaussian = np.exp(-(x**2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return (-1 / sigma) ** degree * hermeval(x, [0] * degree + [1]) * gaussian


def band_limited_laplacian_taps(cutoff: float, tapered: bool, radius: int) -> np.ndarray:
    """Return the inverse transform of -ω² up to ``cutoff``, times 1 - |ω| / cutoff if tapered."""
    x = cutoff * np.arange(1, radius + 1)
    sin, cos = np.sin(x), np.cos(x)
    if tapered:
        centre, side = 1 / 12, -cos / x**2 + 4 * sin / x**3 + 6 * (cos - 1) / x**4
    else:
        centre, side = 1 / 3, sin / x + 2 * cos / x**2 - 2 * sin / x**3
    return -(cutoff**3) / np.pi * np.concatenate([side[::-1], [centre], side])
