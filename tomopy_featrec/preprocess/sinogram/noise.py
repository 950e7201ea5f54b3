"""How noisy line integrals are. Every estimate of the noise is made here."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...angles import in_order
from .air import MOST_NOISE_BLUR, air_columns
from .medians import median
from .noise_spectrum import FREQUENCIES, CoarseNoise, band_levels, coarse_noise
from .timesteps import orders_by_timestep

# High-pass filters of unit gain on white noise: for the finest scale, and for periods of 4 and 6.
_FINE = np.array([0, 0, 1, -4, 6, -4, 1, 0, 0]) / np.sqrt(70)
_MEDIUM = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / np.sqrt(70)
_COARSE = np.array([0, 1, 0, 0, -2, 0, 0, 1, 0]) / np.sqrt(6)
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_LEAST_SAMPLES = 100  # for a median to within about a tenth
_FINE_POWER_OF_EDGES = 0.11  # over their medium power; the same for exact discs, foams and sponges
_SHADOW = 0.25  # of a view's deepest line integral, from which a ray counts as through the sample
_DENSE_SHARE = 0.9  # of what those rays seem to have is noise; the rest may be structure
_LEAST_SHARE = 0.25  # of the finest scale is taken for noise: below that the two look alike
_STRIPES_LEFT = 0.4  # of the stripes' standard deviation, which a solve cannot tell from the sample
_LEAST_DEPTH, _MOST_DEPTH = 0.7, 15  # ranges of line integrals in which Poisson's law can show
_GROWTH = 0.3, 0.9  # of log(noise) with the line integral, for it to hold; it predicts 0.5
_EDGE_FREQUENCIES = np.linspace(0.2, 0.8, 7)  # those of the noise that fakes edges
_BLURRED = 1.15  # the flats' noise at these over their finest, from which it is not white
_FAR_FROM_WHITE = 0.75  # a pixel's noise over the level; a blur of 0.7 pixels gives this
_STEEP = 2.0  # noise at periods of five pixels over the finest
_AS_MUCH = 2.0  # the most that two estimates of the noise from a few columns differ by chance
_UNEXPLAINED = 1.3  # coarse noise over the finest, or the reverse, that is no error of measurement


class Noise(NamedTuple):
    """The noise of a row or a volume, as standard deviations.

    White noise of the ``level`` would disturb edges as much. ``roughness`` adds the sample's own
    finest scale to that. ``spectrum`` is relative to the level, and empty if the noise is white.

    The noise of counts grows as exp(y / 2). If the data show that, they have the noise ``level`` at
    the line integral ``counting_depth``.
    """

    level: float
    roughness: float
    counting_depth: float = np.inf
    spectrum: tuple[float, ...] = ()

    @property
    def pixel_share(self) -> float:
        """A single pixel's noise over the level: 1 if the noise is white, and less if blurred."""
        return float(np.sqrt(np.mean(self.gain(np.linspace(0, np.pi, 64)) ** 2)))

    @property
    def is_blurred(self) -> bool:
        return self.pixel_share < _FAR_FROM_WHITE

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        """Return the noise at these frequencies along the detector, over its level."""
        if not self.spectrum:
            return np.ones_like(frequency)
        return np.exp(np.interp(frequency, FREQUENCIES, np.log(self.spectrum)))


def robust_std(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the standard deviation about zero, from the median, so that outliers do not count."""
    return median(abs(values), axis) / _MEDIAN_SIZE


def difference_noise(
    values: np.ndarray, order: int, along: int = -1, over: int | tuple[int, ...] | None = None
) -> Any:
    """Return the white noise that would explain the differences of this order: a quick estimate."""
    return robust_std(np.diff(values, order, along), over) / math.sqrt(math.comb(2 * order, order))


def estimate_noise(
    views: np.ndarray,
    measured: np.ndarray,
    theta: np.ndarray,
    stripe_spread: float = 0.0,
    flats_spectrum: Sequence[float] | None = None,
    timesteps: np.ndarray | None = None,
) -> Noise:
    """Estimate the noise's spectrum: its shape from the flats if they tell, else from the views.

    Stripes that remain in the views, with the standard deviation ``stripe_spread``, count as noise
    in part.
    """
    finest, roughness, blur_factor = _finest_scale(views, measured, bool(stripe_spread))
    is_used = measured.mean(axis=1) > 0.5
    order = in_order(theta, is_used)
    coarse = _coarse_noise(views, theta, is_used, timesteps) if finest else None
    level, spectrum = finest * blur_factor, None
    structure = math.sqrt(roughness**2 - finest**2) * blur_factor
    if flats_spectrum is not None and finest:
        spectrum = _scaled_to_views(
            np.array(flats_spectrum), views[order], (finest, roughness), coarse
        )
    elif coarse and coarse.least > _UNEXPLAINED * level:
        spectrum = coarse.spectrum(finest)
    if spectrum is not None:
        level = _level_of(spectrum)
    elif coarse and _UNEXPLAINED * max(coarse.most, coarse.at_end) < level:
        # Neither coarse scales nor the air have this noise, so it is the sample's fine structure.
        lower = _UNEXPLAINED * coarse.measured
        level, structure = lower, math.sqrt(structure**2 + level**2 - lower**2)
    total = math.hypot(level, _STRIPES_LEFT * stripe_spread)
    relative = () if spectrum is None else tuple((spectrum / level).tolist())
    return Noise(total, math.hypot(total, structure), spectrum=relative)


def _coarse_noise(
    views: np.ndarray, theta: np.ndarray, is_used: np.ndarray, timesteps: np.ndarray | None
) -> CoarseNoise | None:
    """Compare the views of one time step, if they are close enough, and else those of all.

    Between steps a change would pass for noise. So they serve only if an end of the detector shows
    air, which differs as much between views that follow each other.
    """
    order = max(orders_by_timestep(theta, is_used, timesteps, 0), key=len)
    found = coarse_noise(views[order], theta[order])
    if found or timesteps is None:
        return found
    order, used = in_order(theta, is_used), views[is_used]
    found = coarse_noise(views[order], theta[order])
    if found is None or not found.ends_in_air:
        return None
    return found if found.at_end < _AS_MUCH * _noise_at_quieter_end(used) else None


def _noise_at_quieter_end(views: np.ndarray) -> np.floating:
    """Return the noise from view to view, at the end of the detector that has less of it."""
    ends = np.stack([views[:, :3], views[:, -3:]])
    return difference_noise(ends, 1, along=1, over=(1, 2)).min()


def _level_of(spectrum: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.interp(_EDGE_FREQUENCIES, FREQUENCIES, spectrum) ** 2)))


def _scaled_to_views(
    shape: np.ndarray, views: np.ndarray, finest: tuple[float, float], coarse: CoarseNoise | None
) -> np.ndarray | None:
    """Return the flats' spectrum at the level of the views, or None if it is white.

    The sample can only add to the noise, so the frequency at which it adds least sets the level.
    """
    if _level_of(shape) < _BLURRED * shape[-1] or len(views) < 2:
        return None
    # Taking the sample's edges out of the finest scale would take a steeply falling noise too.
    fine = max(finest) if shape[-3] > _STEEP * shape[-1] else min(finest)
    changes = band_levels(np.diff(views, axis=0)) / math.sqrt(2)
    bounds = [
        fine / shape[-1],
        *changes / shape,
        coarse.measured / shape[0] if coarse else np.inf,
        _most_noise_of_pixel(views) / Noise(0, 0, spectrum=tuple(shape)).pixel_share,
    ]
    # A beam that moves between the flats adds to their low frequencies, but not to the views'.
    spectrum = np.maximum(shape * min(bounds), min(finest))
    return spectrum if _level_of(spectrum) >= _BLURRED * spectrum[-1] else None


def _most_noise_of_pixel(views: np.ndarray) -> float:
    """Return the noise at the detector's quieter end, as it would be behind the usual ray."""
    depth = np.clip(
        np.quantile(views, 0.75) - np.median(views[:, [0, -1]], axis=0).min(), 0, _MOST_DEPTH
    )
    return float(_noise_at_quieter_end(views) * np.exp(depth / 2)) or np.inf


def _finest_scale(
    views: np.ndarray, measured: np.ndarray, has_stripes: bool
) -> tuple[float, float, float]:
    """Return the finest scale's noise, all of that scale, and how far a blur has weakened both.

    The finest scale holds the noise, and of the sample's edges a fixed share of what they put into
    the next scale. The air beside the sample reveals a slight blur.
    """
    if views.shape[1] < _FINE.size:
        return 0.0, 0.0, 1.0
    used = views[measured.any(axis=1)]
    stripes = used.mean(axis=0) * has_stripes
    fine, medium, coarse = (
        abs(_filtered(views - stripes, taps)) for taps in (_FINE, _MEDIUM, _COARSE)
    )
    # Air that was clipped to a constant says nothing about the noise on the sample.
    usable = _under_all_taps(measured) & (fine > 1e-9 * abs(views).max())
    if not usable.any():
        return 0.0, 0.0, 1.0
    roughness = robust_std(fine[usable])
    level = _without_edges(fine[usable], medium[usable])
    least, blur_factor = _LEAST_SHARE * roughness, 1.0
    air = usable & _under_all_taps(air_columns(used, roughness)[None])
    if air.sum() >= _LEAST_SAMPLES:
        least = max(least, in_air := robust_std(fine[air]))
        blur_factor = robust_std(coarse[air]) / in_air - 3 / np.sqrt(air.sum())
        blur_factor = float(np.clip(blur_factor, 1, MOST_NOISE_BLUR))
    level = float(min(roughness, max(level, least)))
    # With counts and with emission, rays through the sample are the noisier ones, and they matter.
    shadow = abs(views - np.median(used[:, [0, -1]]))[:, _FINE.size // 2 : -(_FINE.size // 2)]
    dense = usable & (shadow > _SHADOW * np.median(shadow.max(axis=1)))
    if dense.sum() >= _LEAST_SAMPLES:
        level = max(level, _DENSE_SHARE * _without_edges(fine[dense], medium[dense]))
    return level, max(level, roughness), blur_factor


def counting_depth(views: np.ndarray, measured: np.ndarray, noise: float) -> float:
    """Return the line integral at which counts have this noise, or inf if it is not of counts.

    That needs line integrals at their natural scale, with air at zero.
    """
    if views.shape[1] < _FINE.size or not _LEAST_DEPTH < np.ptp(views) < _MOST_DEPTH or not noise:
        return np.inf
    usable = _under_all_taps(measured)
    depth = _filtered(views, np.full(_FINE.size, 1 / _FINE.size))[usable]
    if depth.size < 4 * _LEAST_SAMPLES:
        return np.inf
    fine, medium = (_filtered(views, taps)[usable] for taps in (_FINE, _MEDIUM))
    low, high = np.quantile(depth, [0.25, 0.75])
    (shallow, shallow_noise), (deep, deep_noise) = (
        (depth[part].mean(), _without_edges(fine[part], medium[part]))
        for part in (depth <= low, depth >= high)
    )
    if deep - shallow < _LEAST_DEPTH or not shallow_noise or not deep_noise:
        return np.inf
    is_counting = _GROWTH[0] < np.log(deep_noise / shallow_noise) / (deep - shallow) < _GROWTH[1]
    return float(shallow + 2 * np.log(noise / shallow_noise)) if is_counting else np.inf


def binned_noise(noise: Noise, factor: int, views: np.ndarray, measured: np.ndarray) -> Noise:
    """Return the noise of ``views``, which are those with this noise after binning.

    Their finest scale may show more than binning explains, as a real beam also flickers broadly.
    """
    if factor == 1:
        return noise
    finest, roughness, _ = _finest_scale(views, measured, has_stripes=False)
    spectrum = noise.level * noise.gain(FREQUENCIES / factor) / math.sqrt(factor)
    level = _level_of(spectrum)
    relative = tuple((spectrum / level).tolist()) if noise.spectrum and level > finest else ()
    return Noise(max(level, finest), max(level, roughness), spectrum=relative)


def noise_of_volume(rows: Sequence[Noise]) -> Noise:
    level, roughness, depth = np.median([row[:3] for row in rows], axis=0).tolist()
    spectra = [row.spectrum for row in rows if row.spectrum]
    spectrum = np.median(spectra, axis=0).tolist() if 2 * len(spectra) >= len(rows) else ()
    return Noise(level, roughness, depth, tuple(spectrum))


def signal_and_noise_of_rows(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how much each row of a few ``(views, rows, columns)`` varies, by sample and by noise.

    Pixels two columns apart share the sample, but not the noise.
    """
    varying = frames - frames.mean(2, float, keepdims=True)
    variance = (varying**2).mean((0, 2))
    shared = (varying[..., 2:] * varying[..., :-2]).mean((0, 2))
    by_chance = 4 * variance / np.sqrt(varying[:, 0].size)
    return np.sqrt(np.maximum(shared - by_chance, 0)), difference_noise(frames, 2, over=(0, 2))


def _without_edges(fine: np.ndarray, medium: np.ndarray) -> float:
    from_edges = _FINE_POWER_OF_EDGES * robust_std(medium) ** 2
    return float(np.sqrt(max(0, robust_std(fine) ** 2 - from_edges) / (1 - _FINE_POWER_OF_EDGES)))


def _filtered(views: np.ndarray, taps: np.ndarray) -> np.ndarray:
    from .loops import correlated  # It loads Numba.

    return correlated(np.ascontiguousarray(views, float), taps)


def _under_all_taps(flags: np.ndarray) -> np.ndarray:
    """Tell for each place of the filters whether the flag holds under all their taps."""
    return _filtered(flags, np.ones(_FINE.size)) == _FINE.size
