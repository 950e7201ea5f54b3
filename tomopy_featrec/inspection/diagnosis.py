"""Why views do not fit. A cause is named only if undoing it makes them fit."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import ndimage, spatial

from ..faults.screening import FEWEST_VIEWS
from ..machine.team import Team
from ..sinogram.misfit import BINNED_COLUMNS, SIGNIFICANT_AXIS_SHIFT, SOUND_MISFIT, Fit
from ..sinogram.sinogram import Sinogram
from .axis import find_axis
from .geometry_check import Cause, Frames
from .shifts import refined_shifts, rough_shifts
from .trials import Trial

_COLUMNS, _VIEWS = 128, 60  # at most, in a trial
_BINNED_TRIAL = BINNED_COLUMNS + 8  # columns at most, so that about as many remain as in the fit
# A remedy must lower the misfit to the first share and make it sound, or else to the second.
_CURED, _CURED_ANYWAY = 0.72, 0.3
_BETTER, _AS_GOOD = 0.88, 1.05  # one misfit over another
_PLAINLY_SOUND = 0.9  # a misfit at which no further remedy is tried
_HOPELESS_MISFIT = 4.0  # above what beam hardening and scatter leave
# Factors on the angles: a turn for half a turn, degrees for radians, and then rarer mistakes.
_USUAL_RANGES = 2, 1 / 2, np.pi / 180, 180 / np.pi
_RARE_RANGES = 3 / 2, 2 / 3, 4 / 3, 3 / 4, 1.1, 0.9
_LEAST_OFFSET = 0.35  # pixels: half a pixel matters, and a quarter is within a scan's own errors
_LEAST_JITTER = 0.3  # pixels from one view to the next
_CLOSER = 0.5  # times the distance to its neighbours, at which a view lies to some other view
_FEWEST_FRAME_ROWS, _FEWEST_COLUMNS = 16, 24  # with less, there is too little to compare

_ORDER = Cause(
    "order", "they are likely in another order than their angles; check how both are sorted"
)
_JITTER = Cause("jitter", "they jitter, each with a shift of its own; use --align or prepare.align")
_HORIZONTAL = Cause(
    "horizontal", "the axis seems to be horizontal; use --horizontal-axis, or transpose the frames"
)
_UNKNOWN = Cause(
    "unknown",
    "they contradict each other; check the range, direction and order of the angles, the axis, "
    "that the values are line integrals, and that the sample kept still",
)


def diagnose(sinogram: Sinogram, fit: Fit, frames: Frames) -> Cause | None:
    """Return what is wrong, given a sinogram whose solve had a suspect fit."""
    if sinogram.columns < _FEWEST_COLUMNS or sinogram.given_angles.size < FEWEST_VIEWS:
        return None
    if fit.misfit > SOUND_MISFIT and _axis_is_horizontal(frames()):
        return _HORIZONTAL
    used, is_truncated = sinogram.used_views, sinogram.field_of_view.is_truncated
    found = find_axis(sinogram.values[used], sinogram.theta[used])
    is_off = abs(found.center - sinogram.center) > max(_LEAST_OFFSET, 3 * found.error)
    better = found.center if is_off else None
    trial = Trial.of(sinogram, _COLUMNS, _VIEWS)
    misfit = trial.misfit() if fit.misfit > SOUND_MISFIT or is_off else 0.0
    is_gross = SOUND_MISFIT < misfit < np.inf
    cause = None
    if is_gross:
        ranges = _other_ranges(trial, only_usual=is_truncated)
        cause = _best_remedy(chain(_other_axis(trial, better), ranges, _alignment(trial)), misfit)
    elif fit.binned_misfit > SOUND_MISFIT:
        cause = _hidden_range(Trial.of(sinogram, _BINNED_TRIAL, _VIEWS), better)
    if cause:
        return cause
    for axis, moved in _other_axis(trial, better):
        fit_agrees = (
            np.sign(found.center - sinogram.center) * fit.axis_shift > SIGNIFICANT_AXIS_SHIFT
        )
        if moved.misfit() < misfit * (_AS_GOOD if fit_agrees else _BETTER):
            return axis
    if is_gross and _is_shuffled(trial):
        return _ORDER
    if trial.factor > 1 and fit.jitters:
        return _JITTER  # too fine for the binned trial
    # What reaches far beyond the grid is predicted badly even in a sound scan.
    is_hopeless = is_gross and misfit > _HOPELESS_MISFIT and not is_truncated
    return _UNKNOWN if is_hopeless else None


def _hidden_range(binned: Trial, better: float | None) -> Cause | None:
    """Look in binned views for a wrong range of angles, which noise can hide at full size."""
    misfit = binned.misfit()
    if not SOUND_MISFIT < misfit < np.inf:
        return None
    cause = _best_remedy(
        chain(_other_axis(binned, better), _other_ranges(binned, only_usual=True)), misfit
    )
    return cause if cause and cause.kind == "range" else None


def _other_axis(trial: Trial, center: float | None) -> Iterator[tuple[Cause, Trial]]:
    if center is not None:
        yield _axis(center), replace(trial, center=center / trial.factor)


def _axis_is_horizontal(frames: np.ndarray) -> bool:
    """Tell whether the sum of each column stays the same from view to view, as a row's should."""
    if min(frames.shape[1:]) < _FEWEST_FRAME_ROWS:
        return False

    def change(masses: np.ndarray) -> float:
        # A shift of the frame leaves the magnitude of its spectrum unchanged.
        sizes = abs(np.fft.rfft(ndimage.gaussian_filter1d(masses, 1.5, order=1, mode="nearest")))
        return float(np.linalg.norm(sizes - sizes.mean(axis=0)) / (np.linalg.norm(sizes) + 1e-30))

    return change(frames.mean(axis=1)) < 0.5 * change(frames.mean(axis=2))


def _best_remedy(remedies: Iterable[tuple[Cause, Trial]], misfit: float) -> Cause | None:
    best: Cause | None = None
    least = max(min(_CURED * misfit, SOUND_MISFIT), _CURED_ANYWAY * misfit)
    for cause, other in remedies:
        if (left := other.misfit()) < least:
            best, least = cause, _BETTER * left  # later remedies have more freedom to overfit
            if left < _PLAINLY_SOUND:
                break
    return best


def _alignment(trial: Trial) -> Iterator[tuple[Cause, Trial]]:
    shifts = refined_shifts([trial], rough_shifts(trial), Team())
    center = trial.center + float(shifts.mean())
    if np.diff(shifts).std() > _LEAST_JITTER:
        yield _JITTER, trial.shifted_back(shifts)
    elif abs(center - trial.center) > _LEAST_OFFSET:
        yield _axis(center * trial.factor), replace(trial, center=center)


def _other_ranges(trial: Trial, only_usual: bool) -> Iterator[tuple[Cause, Trial]]:
    span = np.rad2deg(np.ptp(trial.theta)) * (1 + 1 / (trial.theta.size - 1))
    factors = _USUAL_RANGES if only_usual else _USUAL_RANGES + _RARE_RANGES
    for factor in (factor for factor in factors if 20 < factor * span < 1500):
        theta = trial.theta * factor
        found = find_axis(trial.values, theta)  # the given one may have been found with these
        center = found.center if found.reliable else trial.center
        advice = f"their angles likely span about {factor * span:.0f} degrees, not {span:.0f}"
        yield (
            Cause("range", f"{advice}; check the range"),
            replace(trial, theta=theta, center=center),
        )


def _is_shuffled(trial: Trial) -> bool:
    views = ndimage.gaussian_filter1d(trial.values, 1)
    apart = spatial.distance.squareform(spatial.distance.pdist(views, "correlation").clip(0)) ** 0.5
    nearest = np.sort(apart, axis=1)[:, 1:3].mean()
    return bool(nearest < _CLOSER * np.diagonal(apart, 1).mean())


def _axis(center: float) -> Cause:
    advice = (
        "the rotation axis is likely at {center:.2f}; give that as center or --rotation-axis "
        "(add 0.5 to a value from find_center_vo, gridrec or tomocupy)"
    )
    return Cause("axis", advice, center)
