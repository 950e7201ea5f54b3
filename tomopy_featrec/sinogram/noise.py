"""How noisy a sinogram is, and whether it holds anything but noise."""

import numpy as np

# High-pass filters of unit gain on white noise, for the finest scale and for periods near 6 pixels.
_FINE = np.array([0, 1, -4, 6, -4, 1, 0]) / np.sqrt(70)
_MEDIUM = np.array([1, 0, 0, -2, 0, 0, 1]) / np.sqrt(6)
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_LEAST_SAMPLES, _MOST_DAMPING = 100, 5


def noise_level(values: np.ndarray, measured: np.ndarray) -> float:
    """Return the standard deviation of white noise that would disturb edges as the data's does.

    On the sample only the finest scale is free of signal. A scintillator or an interpolation damps
    the noise there, by a factor that the air beside the sample reveals.
    """
    if values.shape[1] < _FINE.size:
        return 0.0
    whole = _everywhere(measured)
    fine, medium = (abs(_filtered(values, taps)) for taps in (_FINE, _MEDIUM))
    # Air that was clipped to a constant says nothing about the noise on the sample.
    telling = whole & (fine > 1e-9 * abs(values).max())
    if not telling.any():
        return 0.0
    noise = float(np.median(fine[telling])) / _MEDIAN_SIZE
    air = telling & _everywhere(_air_columns(values[measured.any(axis=1)], noise)[None])
    if air.sum() < _LEAST_SAMPLES:
        return noise
    damping = np.median(medium[air]) / np.median(fine[air]) - 3 / np.sqrt(air.sum())
    return noise * float(np.clip(damping, 1, _MOST_DAMPING))


def _air_columns(values: np.ndarray, noise: float) -> np.ndarray:
    """Mark the columns that have the level and the scatter of the calmer end of the detector."""
    level, scatter, slack = values.mean(axis=0), values.std(axis=0), 0.003 * np.ptp(values)
    end = min(slice(3), slice(-3, None), key=lambda part: scatter[part].mean())
    usual = scatter[end].mean()
    if usual > _MOST_DAMPING * noise + slack:
        return np.zeros(level.size, bool)  # the sample overhangs both ends
    same_level = abs(level - level[end].mean()) < slack + 4 * usual / np.sqrt(len(values))
    return same_level & (scatter < slack + 1.6 * usual)


def _filtered(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    count = values.shape[1] - taps.size + 1
    return np.sum([tap * values[:, k : k + count] for k, tap in enumerate(taps) if tap], axis=0)


def _everywhere(flags: np.ndarray) -> np.ndarray:
    """Tell for each place of the filters whether the flag holds under all their taps."""
    count = flags.shape[1] - _FINE.size + 1
    return np.logical_and.reduce([flags[:, k : k + count] for k in range(_FINE.size)])


def is_only_noise(values: np.ndarray, noise: float) -> bool:
    """Tell whether the views show no sample, allowing for stripes, zingers and a drifting flat.

    A sample stands out of the noise, as a peak in most views or as a broad shadow.
    """
    centred = values - values.mean(axis=1, keepdims=True)
    spread, width = np.median(centred.std(axis=1)), min(16, values.shape[1] // 2)
    if width < 8 or spread > _MOST_DAMPING * noise:
        return False
    blocks = centred[:, : centred.shape[1] // width * width].reshape(len(values), -1, width)
    broad, fine = blocks.mean(axis=2).std(), np.median(blocks.std(axis=2))
    return bool(broad <= 0.75 * fine and np.median(abs(centred).max(axis=1)) <= 5 * fine)
