"""How soft a sample's edges are, from the spectrum of its views.

Sharp edges give a power of 1 / ω³, however they lie. A blur of variance s takes exp(-s ω²) off
that, and noise adds a constant.
"""

from typing import NamedTuple

import numpy as np
import scipy

_BANDS = np.geomspace(0.35, np.pi, 9)[:-1]  # lower ends; below them the sample's shape matters
_VARIANCES = np.arange(0, 2.05, 0.05) ** 2
_SAMPLE_ERROR, _NOISE_ERROR = 0.3, 0.03  # by which each strays from its law, in each band
_AMPLITUDES = np.geomspace(0.02, 5, 40)  # of the first band's power
_NOISES = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.86, 0.92, 0.96, 1, 1.04, 1.1, 1.2])  # of the least
# Twice the log likelihood that a blur must gain. Sharp grains of one size, whose spectrum has a
# dip, reach the first number by chance.
_DOUBTFUL, _CERTAIN = 6, 10
_LEAST_COLUMNS, _FADE, _MOST_VIEWS = 48, 8, 128


class Spectrum(NamedTuple):
    """The mean power of a view of so many columns in each band, and the views behind it."""

    power: np.ndarray
    columns: int
    views: int


def spectrum_of(views: np.ndarray) -> Spectrum:
    views, columns = views[:: -(-len(views) // _MOST_VIEWS)], views.shape[1]
    if columns < _LEAST_COLUMNS:
        return Spectrum(np.zeros(_BANDS.size), columns, len(views))
    frequency, members = _bands(columns)
    # Differences and a fade keep the strong low frequencies from leaking into the weak ones.
    depth = np.minimum(np.arange(1, columns), np.arange(1, columns)[::-1])
    window = np.sin(np.pi / 2 * np.minimum(depth / _FADE, 1)) ** 2
    power = (abs(scipy.fft.rfft(np.diff(views) * window)) ** 2).mean(0) / (window @ window)
    power = members @ (power / (2 * np.sin(frequency / 2)) ** 2) / members.sum(1)
    return Spectrum(power, columns, len(views))


def edge_variance(spectrum: Spectrum) -> float:
    """Return the least blur, as a variance in pixels², that fits about as well as any."""
    if not spectrum.power.all():
        return 0.0
    frequency, members = _bands(spectrum.columns)
    count = members.sum(1)
    aliases = np.array([frequency, 2 * np.pi - frequency])[..., None]
    laws = aliases**-3 * np.sinc(aliases / (2 * np.pi)) ** 2 * np.exp(-_VARIANCES * aliases**2)
    laws, power = (members @ laws.sum(0)).T / count, spectrum.power / spectrum.power.min()
    misfits = np.array([_misfit(law, power, count * spectrum.views) for law in laws])
    belief = np.interp(misfits[0] - misfits.min(), [_DOUBTFUL, _CERTAIN], [0, 1])
    return float(belief * _VARIANCES[np.argmax(misfits <= misfits.min() + 0.5)])


def _misfit(law: np.ndarray, power: np.ndarray, samples: np.ndarray) -> float:
    """Return minus twice the log likelihood, at the best amplitude and noise."""
    signal = law / law[0] * power[0] * _AMPLITUDES[:, None, None]
    model = signal + _NOISES[:, None]
    scatter = model**2 * (1 / samples + _NOISE_ERROR**2) + (_SAMPLE_ERROR * signal) ** 2
    return float(((power - model) ** 2 / scatter + np.log(scatter)).sum(-1).min())


def _bands(columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of a view's differences, and which of them each band holds."""
    frequency = np.maximum(2 * np.pi * scipy.fft.rfftfreq(columns - 1), 0.01)
    return frequency, np.digitize(frequency, _BANDS) == 1 + np.arange(_BANDS.size)[:, None]
