"""Convolution along the detector, onto a detector that is centred on the rotation axis."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # its FFT loads on first use, which keeps our import quick

Response = Callable[[np.ndarray], np.ndarray]

SHIFT_REACH = 4  # pixels that a shift by a fraction of a pixel takes in


def filter_views(
    values: np.ndarray, response: Response, start: float, bins: int, reach: int
) -> np.ndarray:
    """Filter each view, and sample it at the detector indices ``start + arange(bins)``.

    ``response`` maps frequencies in radians to multipliers ``(..., views, frequencies)``. Beyond
    its ends a view keeps its last value, so a border that is not zero makes no edge.
    """
    columns, whole = values.shape[-1], round(start)
    if response is np.ones_like and start == whole:
        return values.take(np.arange(bins) + whole, axis=-1, mode="clip")
    margin = 2 * reach + max(16, columns // 8)
    before, after = margin + max(0, -whole), margin + max(0, whole + bins - columns)
    length = scipy.fft.next_fast_len(before + columns + after + margin, real=True)
    padded = np.pad(values, ((0, 0), (before, length - before - columns)), "edge")
    # A smooth return from the right value to the left one spares the FFT a jump.
    bridge = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
    padded[:, -margin:] += (values[:, :1] - values[:, -1:]) * bridge
    frequency = 2 * np.pi * scipy.fft.rfftfreq(length)
    spectrum = (
        scipy.fft.rfft(padded) * response(frequency) * np.exp(1j * frequency * (start - whole))
    )
    return scipy.fft.irfft(spectrum, length)[..., before + whole : before + whole + bins]


def ramp(length: int) -> np.ndarray:
    """Return |ω| / 2π for a real FFT of this length, from taps so that the mean comes out right."""
    distance = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(distance % 2, -1 / (math.pi * np.maximum(distance, 1)) ** 2, 0.0)
    taps[0] = 0.25
    return scipy.fft.rfft(taps).real


def projector_blur(theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return the response ``(views, frequencies)`` of a projector's linear interpolation."""
    major = np.maximum(abs(np.cos(theta)), abs(np.sin(theta)))
    return np.sinc(np.outer(major, frequency) / (2 * np.pi)) ** 2
