"""The paper's one-step reconstruction: back-project the data, filtered by ramp times u."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..features.kernels import Kernel, along_views
from ..sinogram.filtering import ramp
from ..sinogram.slices import Sinogram
from ..sinogram.views import view_weights
from .batch import Batch, Outcome, Solve


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return each kernel's FBP."""
    images = [batch.new_images() for _ in kernels]
    for kernel, image in zip(kernels, images, strict=True):
        filtered = batch.stacked(partial(_filtered, kernel=kernel, bins=batch.geometry.bins))
        batch.projector.back_project(filtered, image)
    return [
        Outcome(sinogram, [image[..., index] for image in images], [Solve()])
        for index, sinogram in enumerate(batch.sinograms)
    ]


def fbp_taps(kernel: Kernel, theta: np.ndarray, radius: int) -> np.ndarray:
    """Return ramp times u as taps ``(views, 2 * radius + 1)``, weighted by each view's angle."""
    length = fft.next_fast_len(8 * (radius + kernel._reach), real=True)
    spectrum = ramp(length) * along_views(kernel, theta, 2 * np.pi * fft.rfftfreq(length))
    return (
        fft.irfft(spectrum, length)[:, np.arange(-radius, radius + 1)]
        * view_weights(theta)[:, None]
    )


def _filtered(sinogram: Sinogram, kernel: Kernel, bins: int) -> np.ndarray:
    # The ramp reaches across the whole view, so the data must, and as far again.
    margin = max(bins, 2 * round(sinogram.radius)) - bins // 2
    wide = bins + 2 * margin
    data = sinogram.feature_data(kernel, wide)
    length = fft.next_fast_len(wide, real=True)
    data = np.pad(data * sinogram.seam_weights(wide), ((0, 0), (0, length - wide)), "edge")
    data = fft.irfft(fft.rfft(data) * ramp(length), length)[:, margin : margin + bins]
    turns = 2 if sinogram.has_seam else 1
    weights = np.zeros(len(data))
    weights[sinogram.used_views] = view_weights(sinogram.theta[sinogram.used_views], turns * np.pi)
    return data * weights[:, None] / turns
