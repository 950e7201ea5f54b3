"""How noisy a sinogram is, and whether it holds anything but noise."""

from typing import Any, NamedTuple

import numpy as np

# High-pass filters of unit gain on white noise: for the finest scale, and for periods of 4 and 6.
_FINE = np.array([0, 0, 1, -4, 6, -4, 1, 0, 0]) / np.sqrt(70)
_MEDIUM = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / np.sqrt(70)
_COARSE = np.array([0, 1, 0, 0, -2, 0, 0, 1, 0]) / np.sqrt(6)
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_LEAST_SAMPLES, _MOST_DAMPING = 100, 5
_FINE_POWER_OF_EDGES = 0.11  # over their medium power; the same for exact discs, foams and sponges
_SHADOW = 0.25  # of a view's deepest line integral, from which a ray counts as through the sample
_DENSE_SHARE = 0.9  # of their noise; the rest may be structure
_LEAST_DEPTH, _MOST_DEPTH = 0.7, 15  # between which line integrals show the law of counting
_GROWTH = 0.3, 0.9  # of the logarithm of the noise, for which the law is taken to hold
_LEAST_SHARE = 0.25  # of the finest scale that is noise: below that the two cannot be told apart


class Noise(NamedTuple):
    """Standard deviations of white noise: like the data's, and like all of its finest scale."""

    level: float
    roughness: float


def read_noise(values: np.ndarray, measured: np.ndarray, is_striped: bool = False) -> Noise:
    """Estimate the white noise that would disturb edges as the data's noise does.

    The finest scale holds the noise, and of the sample's edges a fixed share of what they put into
    the next scale. A scintillator or an interpolation damps the noise there, by a factor that the
    air beside the sample reveals.
    """
    if values.shape[1] < _FINE.size:
        return Noise(0.0, 0.0)
    used = values[measured.any(axis=1)]
    steady = used.mean(axis=0) * is_striped
    fine, medium, coarse = (
        abs(_filtered(values - steady, taps)) for taps in (_FINE, _MEDIUM, _COARSE)
    )
    # Air that was clipped to a constant says nothing about the noise on the sample.
    telling = _everywhere(measured) & (fine > 1e-9 * abs(values).max())
    if not telling.any():
        return Noise(0.0, 0.0)
    rough = deviation(fine[telling])
    level = _less_edges(fine[telling], medium[telling])
    least, damping = _LEAST_SHARE * rough, 1.0
    air = telling & _everywhere(_air_columns(used, rough)[None])
    if air.sum() >= _LEAST_SAMPLES:
        least = max(least, in_air := deviation(fine[air]))
        damping = deviation(coarse[air]) / in_air - 3 / np.sqrt(air.sum())
        damping = float(np.clip(damping, 1, _MOST_DAMPING))
    level = float(min(rough, max(level, least)))
    # Counts and emission both leave the air calmer than the sample, which is what matters.
    shadow = abs(values - np.median(used[:, [0, -1]]))[:, _FINE.size // 2 : -(_FINE.size // 2)]
    dense = telling & (shadow > _SHADOW * np.median(shadow.max(axis=1)))
    if dense.sum() >= _LEAST_SAMPLES:
        level = max(level, _DENSE_SHARE * _less_edges(fine[dense], medium[dense]))
    return Noise(level * damping, max(level, rough) * damping)


def counted_depth(values: np.ndarray, measured: np.ndarray, noise: float) -> float:
    """Return the line integral at which counting gives this noise, or inf if it is not counting's.

    The noise of counts grows as exp(y / 2), which needs line integrals at their natural scale.
    """
    if values.shape[1] < _FINE.size or not _LEAST_DEPTH < np.ptp(values) < _MOST_DEPTH or not noise:
        return np.inf
    is_whole = _everywhere(measured)
    depth = _filtered(values, np.full(_FINE.size, 1 / _FINE.size))[is_whole]
    if depth.size < 4 * _LEAST_SAMPLES:
        return np.inf
    fine, medium = (_filtered(values, taps)[is_whole] for taps in (_FINE, _MEDIUM))
    low, high = np.quantile(depth, [0.25, 0.75])
    (shallow, calm), (deep, loud) = (
        (depth[part].mean(), _less_edges(fine[part], medium[part]))
        for part in (depth <= low, depth >= high)
    )
    if deep - shallow < _LEAST_DEPTH or not calm or not loud:
        return np.inf
    is_counting = _GROWTH[0] < np.log(loud / calm) / (deep - shallow) < _GROWTH[1]
    return float(shallow + 2 * np.log(noise / calm)) if is_counting else np.inf


def _less_edges(fine: np.ndarray, medium: np.ndarray) -> float:
    from_edges = _FINE_POWER_OF_EDGES * deviation(medium) ** 2
    return float(np.sqrt(max(0, deviation(fine) ** 2 - from_edges) / (1 - _FINE_POWER_OF_EDGES)))


def deviation(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the standard deviation about zero, which a few outliers do not sway."""
    return np.median(abs(values), axis) / _MEDIAN_SIZE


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
    return np.asarray(sum(tap * values[:, k : k + count] for k, tap in enumerate(taps) if tap))


def _everywhere(flags: np.ndarray) -> np.ndarray:
    """Tell for each place of the filters whether the flag holds under all their taps."""
    count = flags.shape[1] - _FINE.size + 1
    return np.logical_and.reduce([flags[:, k : k + count] for k in range(_FINE.size)])


def is_only_noise(values: np.ndarray, noise: float) -> bool:
    """Tell whether the views show no sample, allowing for stripes, zingers and a drifting flat.

    A sample stands out of the noise, as a peak in most views or as a broad shadow.
    """
    centred = values - values.mean(axis=1, keepdims=True)
    spread, width = np.median(centred.std(axis=1)), min(16, max(8, values.shape[1] // 4))
    if values.shape[1] < 2 * width or spread > _MOST_DAMPING * noise:
        return False
    blocks = centred[:, : centred.shape[1] // width * width].reshape(len(values), -1, width)
    broad, fine = blocks.mean(axis=2).std(), np.median(blocks.std(axis=2))
    return bool(broad <= 0.75 * fine and np.median(abs(centred).max(axis=1)) <= 5 * fine)
