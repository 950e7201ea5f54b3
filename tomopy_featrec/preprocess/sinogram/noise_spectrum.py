"""The spectrum of the noise along the detector, from flat fields or from the views themselves.

A scintillator, an interpolation or a phase retrieval blurs the noise. Its finest scale is then
quiet, while the scales at which edges show are not.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ...machine.chunks import at_most
from .air import end_width

# A spectrum is the standard deviation of white noise of the same power, at each of these.
FREQUENCIES = np.array([0.1, 0.25, 0.5, 0.8, 1.2, 1.8, 2.6])
_BAND_ENDS = np.array([0.03, 0.16, 0.36, 0.64, 1.0, 1.5, 2.2, 3.2])

_ORDER = 6  # of the differences between neighbouring views; it leaves 3 % of a slow change
_SLOW = 0.9  # radians by which a wave at the rim may advance from view to view, for that to hold
_COARSEST = 0.3  # frequency, up to which blurred noise is still about flat
_FEWEST_VIEWS, _MOST_VIEWS = 20, 96  # fewer have no slow waves, and more add little
_FEWEST_COLUMNS = 32
_MOST_CORRELATION = 0.97  # between neighbouring pixels: that of a blur of three pixels
_NEAR_AIR = 0.15  # of the views' range; at an end that lies higher, the sample may fake noise
# At such an end, the most that counts as noise: over the views' variation, and as the ratio of what
# differences of two orders show.
_MOST_NOISE, _ALIKE = 0.3, 1.3
_ZINGER = 7.5  # times the median difference between flats: five standard deviations
_STANDARD_ERROR = 1.6  # of the coarse noise, relative and times the root of its samples
_FIRST_FREQUENCY_LEFT = 0.59  # the share of its power that remains once a line's offset is removed


class CoarseNoise(NamedTuple):
    """The noise at low frequencies lies between ``least`` and ``most``, and is likely ``level``.

    ``measured`` also holds what only the sample's rays have. ``at_end`` is a pixel's noise at the
    detector's quieter end, and ``correlation`` that of neighbouring pixels there.
    """

    least: float
    level: float
    measured: float
    most: float
    at_end: float
    correlation: float
    ends_in_air: bool

    def spectrum(self, finest: float) -> np.ndarray:
        """Return the spectrum of a Gaussian blur, above white noise of the level ``finest``."""
        variance = -1 / (4 * np.log(max(self.correlation, 1e-3)))
        excess = max(0.0, self.level**2 - finest**2)
        return np.sqrt(finest**2 + excess * np.exp(-variance * FREQUENCIES**2))


def coarse_noise(views: np.ndarray, theta: np.ndarray) -> CoarseNoise | None:
    """Measure the noise where the sample cannot hide it, in views that are sorted by angle.

    At low frequencies the sample changes slowly from view to view, so high differences between
    views leave only noise. Views that jitter or are out of order would pass for noise too, but they
    leave the air alone. So no more counts than the detector's quieter end bears out.
    """
    columns, first = views.shape[1], max(0, len(views) - _MOST_VIEWS) // 2
    views, theta = views[first:][:_MOST_VIEWS], np.unwrap(theta[first:][:_MOST_VIEWS] % (2 * np.pi))
    if len(views) < _FEWEST_VIEWS or columns < _FEWEST_COLUMNS:
        return None
    differences = _difference_matrix(theta.tobytes(), _ORDER) @ views
    step, (frequency, power) = np.ptp(theta) / (len(views) - 1), _periodograms(differences)
    is_slow = (frequency > 0) & (frequency * step * columns / 2 <= _SLOW) & (frequency < _COARSEST)
    if not is_slow.any():
        return None
    level = _std_of(power[:, is_slow])
    uncertainty = np.exp(2 * _STANDARD_ERROR / np.sqrt(power[:, is_slow].size))

    width = end_width(columns, 3)
    end = min(slice(width), slice(-width, None), key=lambda at: np.mean(differences[:, at] ** 2))
    variance = np.mean(differences[:, end] ** 2) + 1e-60
    correlation = 1 - np.mean(np.diff(differences[:, end]) ** 2) / 2 / variance
    correlation = float(np.clip(correlation, 0, _MOST_CORRELATION))
    # Of all blurs with this correlation, an exponential one has about the most at low frequencies.
    likely = min(level, float(np.sqrt(variance * (1 + correlation) / (1 - correlation))))

    # Noise is alike in differences of any order. What moves fast in a wide sample is not, and views
    # that are out of order differ by as much as they vary at all.
    in_air = bool(abs(views[:, end].mean()) <= _NEAR_AIR * np.ptp(views))
    if not in_air:
        variation = _std_of(_periodograms(views - views.mean(axis=0))[1][:, is_slow])
        lower = _periodograms(_difference_matrix(theta.tobytes(), _ORDER - 2) @ views)[1]
        likely *= level < _MOST_NOISE * variation and _std_of(lower[:, is_slow]) < _ALIKE * level
    return CoarseNoise(
        likely / uncertainty,
        likely,
        level,
        level * uncertainty,
        float(np.sqrt(variance)),
        correlation,
        in_air,
    )


def spectrum_of_flats(flats: np.ndarray) -> np.ndarray | None:
    """Return the noise's spectrum, to within a factor, from ``(frames, rows, columns)`` less dark.

    Return None if the frames are too few or too narrow, or if they do not differ.
    """
    if len(flats) < 2 or flats.shape[2] < _FEWEST_COLUMNS:
        return None
    with np.errstate(all="ignore"):
        ratios = np.log(flats[1:] / flats[:-1]).reshape(-1, flats.shape[2])
    ratios = ratios[np.isfinite(ratios).mean(axis=1) > 0.5]
    if len(ratios) < 2:
        return None
    ratios = np.where(np.isfinite(ratios), ratios, np.nan)
    ratios = np.nan_to_num(ratios - np.nanmedian(ratios, axis=1, keepdims=True))
    is_zinger = abs(ratios) > _ZINGER * np.median(abs(ratios))
    spectrum = band_levels(np.where(is_zinger, 0, ratios))
    return spectrum / spectrum[-1] if spectrum.all() else None


def band_levels(lines: np.ndarray) -> np.ndarray:
    """Return the spectrum of the usual one of some lines along the detector."""
    frequency, power = _periodograms(at_most(lines, 4 * _MOST_VIEWS))
    band = np.digitize(frequency, _BAND_ENDS) - 1
    known = np.unique(band[band >= 0])
    return np.interp(FREQUENCIES, FREQUENCIES[known], [_std_of(power[:, band == k]) for k in known])


def _periodograms(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies and each line's power. A line's offset does not count."""
    window = np.hanning(lines.shape[1] + 2)[1:-1]
    centred = lines - (lines @ window / window.sum())[:, None]
    power = abs(scipy.fft.rfft(centred * window)) ** 2 / (window @ window)
    power[:, 1] /= _FIRST_FREQUENCY_LEFT
    return 2 * np.pi * scipy.fft.rfftfreq(window.size), power


def _std_of(power: np.ndarray) -> float:
    """The power of Gaussian noise is exponential, so its median is ln 2 times its mean."""
    return float(np.sqrt(np.median(power) / np.log(2)))


@lru_cache(8)  # the rows of a scan share their angles
def _difference_matrix(angles: bytes, order: int) -> np.ndarray:
    """Return rows of unit length that cancel polynomials in the angle, at any spacing."""
    theta = np.frombuffer(angles)
    runs = np.lib.stride_tricks.sliding_window_view(theta, order + 1)
    runs = (runs - runs.mean(axis=1, keepdims=True)) / (np.ptp(runs, axis=1)[:, None] + 1e-9)
    taps = np.linalg.svd(runs[:, None] ** np.arange(order)[:, None])[2][:, -1]
    matrix, row = np.zeros((len(runs), theta.size)), np.arange(len(runs))[:, None]
    matrix[row, row + np.arange(order + 1)] = taps
    return matrix
