"""Weights for the paper's model, chosen from the noise and the signal of one slice."""

import numpy as np

from ..features.kernels import Kernel, along_views
from ..sinogram.slices import Sinogram

P = dict(k=1.0, floor=0.02, mu=0.3, mun=3.0, tk=1.0, tfloor=0.01)


def automatic_l1(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> tuple[float, float]:
    """Return ``lam`` and ``mu``, given the weight at which the solution becomes zero."""
    noise = _back_projected_noise(sinogram, kernel) / max(vanishing, 1e-30)
    return float(np.hypot(P["k"] * noise, P["floor"])), float(P["mu"] + P["mun"] * min(noise, 1))


def automatic_tv(sinogram: Sinogram, kernel: Kernel, vanishing: float) -> float:
    """Return ``lam``, given the weight at which the solution becomes zero."""
    floor = P["tfloor"] * sinogram.values.std() / max(sinogram.noise, 1e-30)
    return float(
        np.hypot(P["tk"], floor) * _back_projected_noise(sinogram, kernel) / max(vanishing, 1e-30)
    )


def _back_projected_noise(sinogram: Sinogram, kernel: Kernel) -> float:
    frequency = np.linspace(0, np.pi, 128)
    gain = abs(along_views(kernel, sinogram.theta[sinogram.used_views], frequency))
    return float(sinogram.noise * np.sqrt((gain**2).mean(axis=1).sum()))
