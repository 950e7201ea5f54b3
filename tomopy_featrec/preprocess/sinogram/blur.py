"""How blurred a sample's edges are, from the spectrum of its views.

Sharp edges give a power of 1 / ω³, however they lie. A blur of variance s takes exp(-s ω²) off
that, and noise adds its own spectrum. A fly scan's smear takes some too, but is no blur of the
sample.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...machine.chunks import at_most
from ..chance import MOST_VIEWS
from .filtering import Response

_BANDS = np.geomspace(0.35, np.pi, 9)[:-1]  # lower ends; below them the sample's shape matters
_SAMPLE_ERROR, _NOISE_ERROR = 0.3, 0.03  # relative errors of the two models, in each band
# What is tried: the blur, the sample's power over the first band's, and the noise over the least.
_VARIANCES = np.arange(0, 2.05, 0.05) ** 2
_AMPLITUDES = np.geomspace(0.02, 5, 40)
_NOISES = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.86, 0.92, 0.96, 1, 1.04, 1.1, 1.2])
# Twice the log likelihood that a blur must gain. Sharp grains of one size, whose spectrum has a
# dip, reach the first number by chance.
_POSSIBLE, _CERTAIN = 6, 10
_DEPTHS = (np.arange(256) + 0.5) / 256  # of edges along a ray, from the axis; smear grows with it
_LEAST_COLUMNS = 48  # a narrower view has too few frequencies to tell a blur
_FADE = 8  # pixels at each end of a view


class Spectrum(NamedTuple):
    """The mean power of a view of so many columns in each band, and the views behind it."""

    power: np.ndarray
    columns: int
    views: int


def spectrum_of(views: np.ndarray) -> Spectrum:
    views, columns = at_most(views, MOST_VIEWS), views.shape[1]
    if columns < _LEAST_COLUMNS:
        return Spectrum(np.zeros(_BANDS.size), columns, len(views))
    frequency, members = _bands(columns)
    # Differences and a fade keep the strong low frequencies from leaking into the weak ones.
    depth = np.minimum(np.arange(1, columns), np.arange(1, columns)[::-1])
    window = np.sin(np.pi / 2 * np.minimum(depth / _FADE, 1)) ** 2
    power = (abs(scipy.fft.rfft(np.diff(views) * window)) ** 2).mean(0) / (window @ window)
    power = members @ (power / (2 * np.sin(frequency / 2)) ** 2) / members.sum(1)
    return Spectrum(power, columns, len(views))


def blur_variance(
    spectrum: Spectrum, noise_gain: Response = np.ones_like, smear: float = 0.0
) -> float:
    """Return the least blur, as a variance in pixels², that fits about as well as any.

    ``smear`` is the pixels by which the rim of the sample moves during one exposure.
    """
    if not spectrum.power.all():
        return 0.0
    frequency, members = _bands(spectrum.columns)
    count = members.sum(1)
    aliases = np.array([frequency, 2 * np.pi - frequency])[..., None]
    models = aliases**-3 * np.sinc(aliases / (2 * np.pi)) ** 2 * np.exp(-_VARIANCES * aliases**2)
    if smear:
        models *= (np.sinc(aliases * smear * _DEPTHS / (2 * np.pi)) ** 2).mean(-1, keepdims=True)
    noise = members @ noise_gain(frequency) ** 2 / count  # dividing by this makes the noise white
    models, power = (members @ models.sum(0)).T / count / noise, spectrum.power / noise
    power /= power.min()
    misfits = np.array([_misfit(model, power, count * spectrum.views) for model in models])
    confidence = np.interp(misfits[0] - misfits.min(), [_POSSIBLE, _CERTAIN], [0, 1])
    return float(confidence * _VARIANCES[np.argmax(misfits <= misfits.min() + 0.5)])


def _misfit(model: np.ndarray, power: np.ndarray, samples: np.ndarray) -> float:
    """Return minus twice the log likelihood, at the best amplitude and noise."""
    signal = model / model[0] * power[0] * _AMPLITUDES[:, None, None]
    expected = signal + _NOISES[:, None]
    scatter = expected**2 * (1 / samples + _NOISE_ERROR**2) + (_SAMPLE_ERROR * signal) ** 2
    return float(((power - expected) ** 2 / scatter + np.log(scatter)).sum(-1).min())


def _bands(columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of a view's differences, and which of them each band holds.

    On a narrow detector a band can fall between two frequencies. It is then left out.
    """
    frequency = np.maximum(2 * np.pi * scipy.fft.rfftfreq(columns - 1), 0.01)
    members = np.digitize(frequency, _BANDS) == 1 + np.arange(_BANDS.size)[:, None]
    return frequency, members[members.any(axis=1)]
