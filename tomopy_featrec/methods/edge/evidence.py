"""What the method reads from the views before it starts. One reading serves a whole volume."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...sinogram.slices import Sinogram
from ...sinogram.spectrum import Spectrum, edge_variance, spectrum_of
from ..batch import Batch
from . import constants as c


class Evidence(NamedTuple):
    """Facts about a slice or a volume, at the scale of its sinograms."""

    contrast: float  # about the height of a strong step in the density
    noise: float  # of a ray, over the contrast and the root of the number of views
    softness: float  # the variance in pixels² by which edges are blurred
    sign: int  # of the density everywhere, or 0 if it has both
    level_is_known: bool  # if not, the sign is only that of the views' bulge, and no bound
    views: int
    coverage: float

    @property
    def wedge(self) -> float:
        """From 0 without a missing wedge to 1 with a wide one."""
        return float(np.interp(180 - np.rad2deg(self.coverage), c.WEDGE_DEGREES, [0, 1]))

    @property
    def shortness(self) -> float:
        """From 0 to 1 as the wedge grows so wide that most edges are inferred."""
        return float(np.interp(180 - np.rad2deg(self.coverage), c.SHORT_DEGREES, [0, 1]))


def of_each_slice(batch: Batch) -> list[Evidence]:
    pairs = list(zip(batch.sinograms, _contrasts(batch), strict=True))
    return batch.team.map(lambda pair: _pooled([pair[0]], [pair[1]]), pairs)


def of_volume(samples: Sequence[Batch]) -> Evidence:
    """Return the evidence of rows that stand for their volume."""
    contrasts = [contrast for batch in samples for contrast in _contrasts(batch)]
    return _pooled([one for batch in samples for one in batch.sinograms], contrasts)


def _pooled(sinograms: Sequence[Sinogram], contrasts: Sequence[float]) -> Evidence:
    first, contrast = sinograms[0], max(float(np.median(contrasts)), 1e-9)
    used = [one.values[one.used_views] for one in sinograms]
    views = int(np.median([one.views for one in sinograms]))
    structure = np.sqrt(first.roughness**2 - first.noise**2)
    noise = np.hypot(first.noise, c.ROUGHNESS_SHARE * structure) / (contrast * np.sqrt(views))
    spectra = [
        spectrum_of(views - views.mean(axis=0) if one.stripe_spread else views)
        for views, one in zip(used, sinograms, strict=True)
    ]
    power = np.mean([one.power for one in spectra], axis=0)
    variance = edge_variance(Spectrum(power, first.columns, sum(one.views for one in spectra)))
    softness = variance * float(
        np.interp(variance, [c.SHARP_VARIANCE, c.SOFT_VARIANCE], [0, c.SOFT_SHARE])
    )
    coverage = float(np.median([one.coverage for one in sinograms]))
    sign, level_is_known = _sign(used, first.noise), True
    # Without air, views that are not positive may have lost their level. Their shape tells more.
    if sign != 1 and all(all(one.overhangs) for one in sinograms):
        bulge = _bulge(used)
        sign, level_is_known = bulge or 1, bulge == sign == -1
    return Evidence(contrast, float(noise), softness, sign, level_is_known, views, coverage)


def _sign(used: Sequence[np.ndarray], noise: float) -> int:
    smooth = [ndimage.uniform_filter1d(one, 5) for one in used]
    lowest, highest = min(one.min() for one in smooth), max(one.max() for one in smooth)
    # Smoothing leaves under half of the noise, so this is six of its deviations.
    if min(-lowest, highest) > c.SIGN_TOLERANCE * max(-lowest, highest) + 3 * noise:
        return 0
    return 1 if highest >= -lowest else -1


def _bulge(used: Sequence[np.ndarray]) -> int:
    """Return 1 if nearly all views are higher in the middle than at the ends, as a body's are."""
    views = np.concatenate(used)
    place = np.linspace(-1, 1, views.shape[1]) ** 2
    share = np.mean(views @ (place - place.mean()) < 0)
    return int(share > c.BULGING) - int(share < 1 - c.BULGING)


def _contrasts(batch: Batch) -> list[float]:
    """Return the steepest slope of each slice's smoothed FBP, as the height of a step."""
    image = batch.new_images()
    batch.projector.adjoint(batch.stacked(partial(_for_fbp, bins=batch.geometry.bins)), image)

    def steepest(index: int) -> float:
        one = np.ascontiguousarray(image[..., index])
        falling, rising = one[1:, 1:] - one[:-1, :-1], one[1:, :-1] - one[:-1, 1:]
        return c.CONTRAST_GAIN * float(np.sqrt((falling**2 + rising**2).max(initial=0) / 2))

    return batch.team.map(steepest, range(len(batch.sinograms)))


def _for_fbp(sinogram: Sinogram, bins: int) -> np.ndarray:
    def response(frequency: np.ndarray) -> np.ndarray:
        smoothing = np.exp(-((frequency / 2) ** 2)) / (1 + (c.CONTRAST_BLUR * frequency) ** 2)
        short = min(1, np.rad2deg(sinogram.coverage) / c.USUAL_COVERAGE)
        return short * frequency * smoothing / (2 * sinogram.used_views.sum())

    return sinogram.filtered(response, bins, 4)
