"""How noisy a sinogram is, and whether it holds anything but noise."""

import numpy as np

_MEDIAN_OF_FOURTH_DIFFERENCE = 0.6745 * np.sqrt(70)  # for white noise of unit variance


def noise_level(values: np.ndarray, measured: np.ndarray) -> float:
    """Return the standard deviation of white noise, from differences along the detector."""
    if values.shape[1] < 5:
        return 0.0
    whole = np.logical_and.reduce([measured[:, k : k + values.shape[1] - 4] for k in range(5)])
    differences = abs(np.diff(values, 4, axis=1))[whole]
    # Air that was clipped or masked to a constant says nothing about the noise on the sample.
    differences = differences[differences > 0]
    if differences.size == 0:
        return 0.0
    return float(np.median(differences) / _MEDIAN_OF_FOURTH_DIFFERENCE)


def is_only_noise(values: np.ndarray, noise: float) -> bool:
    """Tell whether, at every width of binning, the views vary no more than noise would."""
    binned = values - values.mean(axis=1, keepdims=True)
    while binned.shape[1] >= 8:
        allowed = 1.15 + 4 / np.sqrt(binned.size)
        if abs(binned).max() > 6.5 * noise or binned.std() > allowed * noise:
            return False
        pairs = binned.shape[1] // 2
        binned = binned[:, : 2 * pairs].reshape(-1, pairs, 2).sum(-1) / np.sqrt(2)
    return values.shape[1] >= 8
