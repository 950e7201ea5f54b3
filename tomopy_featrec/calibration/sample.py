"""What the views show of the sample: its contrast, the blur of its edges, and its sign."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..methods.batch import Batch
from ..operators.plan import SampleEstimates, ScanGeometry
from ..preprocess.sinogram.blur import Spectrum, blur_variance, spectrum_of
from ..preprocess.sinogram.centring import centred_views
from ..preprocess.sinogram.filtering import SHIFT_REACH
from ..preprocess.sinogram.sinogram import Sinogram

_CONTRAST_BLUR = 2.0  # pixels of smoothing, so that streaks and noise do not set the contrast
_CONTRAST_GAIN = 4.0  # undoes that smoothing's effect on the slope of a step
_USUAL_COVERAGE = 120  # degrees; over less, an FBP makes the few edges that it shows too steep
_ROUGHNESS_SHARE = 0.1  # of the sample's own finest scale counts as noise: pixels cannot model it
_SHARP, _BLURRED = 0.15, 0.5  # variances: a sharp sample can seem to have the first, not the second
_BLUR_FACTOR = 1.1  # the spectrum gives the least blur that fits, so a little more is likelier
_SIGN_TOLERANCE = 0.05  # of the largest line integral, by which others may have the opposite sign
_ODD_VIEWS = 0.1  # the share of views in which a faint zinger may have the opposite sign
_SIGN_SMOOTHING, _SIGN_OVER_NOISE = 5, 3  # pixels, which leave under half the noise: six sigma
_CONVEX_SHARE = 0.8  # of truncated views, whose shape then decides the sign


def estimate_sample(
    sinograms: Sequence[Sinogram], contrast: float, geometry: ScanGeometry
) -> SampleEstimates:
    """Return the estimates for one slice, or for the volume that a few rows stand for."""
    first, contrast = sinograms[0], max(contrast, 1e-9)
    used = [sinogram.values[sinogram.used_views] for sinogram in sinograms]
    noise = np.hypot(first.noise, _ROUGHNESS_SHARE * first.structure)
    sign, level_is_known = _sign(used, first.noise), True
    # Without air, views that are not positive may have lost their level. Their shape tells more.
    if sign != 1 and all(all(row.estimates.air.truncated_ends) for row in sinograms):
        from_shape = _sign_from_shape(used)
        sign, level_is_known = from_shape or 1, from_shape == sign == -1
    relative_noise = float(noise / (contrast * np.sqrt(geometry.views / np.prod(geometry.pixel))))
    blur = _blur(sinograms, used, geometry)
    return SampleEstimates(contrast, relative_noise, blur, sign, level_is_known)


def smooth_fbp(batch: Batch) -> np.ndarray:
    arc_share = min(1, np.rad2deg(batch.plans[0].geometry.coverage) / _USUAL_COVERAGE)
    arc_share *= batch.plans[0].geometry.pixel[1]  # fewer rows of rays then meet each slice

    def filtered(lane: int) -> np.ndarray:
        sinogram = batch.sinograms[lane]

        def smooth_ramp(frequency: np.ndarray) -> np.ndarray:
            smoothing = np.exp(-((frequency / 2) ** 2)) / (1 + (_CONTRAST_BLUR * frequency) ** 2)
            return arc_share * frequency * smoothing / max(1, 2 * sinogram.used_views.sum())

        return centred_views(sinogram, smooth_ramp, batch.grid.bins, SHIFT_REACH)

    return batch.back_projected(filtered)


def contrasts(batch: Batch) -> list[float]:
    """Return the steepest slope of each slice's smoothed FBP, as the height of a step."""
    images = smooth_fbp(batch)

    def steepest(lane: int) -> float:
        image = np.ascontiguousarray(images[..., lane])
        falling, rising = image[1:, 1:] - image[:-1, :-1], image[1:, :-1] - image[:-1, 1:]
        return _CONTRAST_GAIN * float(np.sqrt((falling**2 + rising**2).max(initial=0) / 2))

    return batch.team.map(steepest, range(images.shape[2]))


def _blur(
    sinograms: Sequence[Sinogram], used: Sequence[np.ndarray], geometry: ScanGeometry
) -> float:
    spectra = [
        spectrum_of(views - views.mean(axis=0) if sinogram.stripe_spread else views)
        for views, sinogram in zip(used, sinograms, strict=True)
    ]
    power = np.mean([spectrum.power for spectrum in spectra], axis=0)
    views = sum(spectrum.views for spectrum in spectra)
    noise_gain = sinograms[0].estimates.noise.gain
    # A sample's outline slides along the rays that graze it. If it is in view, it stays sharp.
    smear = geometry.is_truncated * geometry.exposure_angle * geometry.radius * geometry.reach
    variance = blur_variance(Spectrum(power, sinograms[0].columns, views), noise_gain, smear)
    return variance * float(np.interp(variance, [_SHARP, _BLURRED], [0, _BLUR_FACTOR]))


def _sign(used: Sequence[np.ndarray], noise: float) -> int:
    """Return the sign of the line integrals, or 0 if they clearly have both."""
    smooth = [scipy.ndimage.uniform_filter1d(views, _SIGN_SMOOTHING) for views in used]
    lowest = min(np.quantile(views.min(axis=1), _ODD_VIEWS) for views in smooth)
    highest = max(np.quantile(views.max(axis=1), 1 - _ODD_VIEWS) for views in smooth)
    if min(-lowest, highest) > _SIGN_TOLERANCE * max(-lowest, highest) + _SIGN_OVER_NOISE * noise:
        return 0
    return 1 if highest >= -lowest else -1


def _sign_from_shape(used: Sequence[np.ndarray]) -> int:
    """Return 1 if nearly all views are higher in the middle than at the ends, and -1 if lower."""
    views = np.concatenate(used)
    parabola = np.linspace(-1, 1, views.shape[1]) ** 2
    share = np.mean(views @ (parabola - parabola.mean()) < 0)
    return int(share > _CONVEX_SHARE) - int(share < 1 - _CONVEX_SHARE)
