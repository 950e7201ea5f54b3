"""The paper's one-step reconstruction: back-project the data, filtered by ramp times u."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..angles import view_weights
from ..features.kernels import Kernel, along_views
from ..preprocess.sinogram.feature_data import feature_data
from ..preprocess.sinogram.filtering import ramp
from ..preprocess.sinogram.ray_weights import half_acquisition_weights
from .batch import Batch, Solution


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
    """Return each kernel's FBP."""
    maps, device = [], batch.team.device
    for kernel in kernels:
        filtered = device.put(batch.stacked(partial(_filtered, batch, kernel)))
        batch.projector_for(batch.grid).back_project(filtered, images := batch.new_images())
        maps.append(device.get(images))
    return [
        [Solution(batch.sinograms[lane], batch.plans[lane], images[..., lane]) for images in maps]
        for lane in batch.lanes
    ]


def fbp_taps(kernel: Kernel, theta: np.ndarray, radius: int) -> np.ndarray:
    """Return ramp times u as taps ``(views, 2 * radius + 1)``, weighted by each view's angle."""
    length = fft.next_fast_len(8 * (radius + kernel._reach), real=True)
    spectrum = ramp(length) * along_views(kernel, theta, 2 * np.pi * fft.rfftfreq(length))
    return (
        fft.irfft(spectrum, length)[:, np.arange(-radius, radius + 1)]
        * view_weights(theta)[:, None]
    )


def _filtered(batch: Batch, kernel: Kernel, lane: int) -> np.ndarray:
    sinogram, bins = batch.sinograms[lane], batch.grid.bins
    field, used = sinogram.field_of_view, sinogram.used_views
    # The ramp reaches across the whole view, so the data are padded by as much on each side.
    margin = max(bins, 2 * round(field.radius)) - bins // 2
    wide = bins + 2 * margin
    data = feature_data(batch.neighbourhood(lane), kernel, wide)
    data *= half_acquisition_weights(sinogram, wide)
    length = fft.next_fast_len(wide, real=True)
    data = np.pad(data, ((0, 0), (0, length - wide)), "edge")
    data = fft.irfft(fft.rfft(data) * ramp(length), length)[:, margin : margin + bins]
    half_turns = 2 if field.is_half_acquisition else 1
    weights = np.zeros(len(data))
    weights[used] = view_weights(sinogram.theta[used], half_turns * np.pi)
    return data * weights[:, None] / half_turns
