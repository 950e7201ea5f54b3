"""Why views do not fit. A cause is named only if undoing it makes them fit."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from ..faults.screening import FEWEST_VIEWS
from ..machine.team import Team
from ..sinogram.fit import BROAD_COLUMNS, SOUND_MISFIT, SURE_PULL, Fit
from ..sinogram.slices import Sinogram
from .axis import find_axis
from .shifts import refined_shifts, rough_shifts
from .trials import Trial

_COLUMNS, _VIEWS = 128, 60  # at most, in a trial
_BROAD_TRIAL = BROAD_COLUMNS + 8
_CURED, _NEARLY_CURED = 0.72, 0.3  # of the misfit: if it is then sound, and whatever it is then
_BETTER, _AS_GOOD, _PLAINLY_SOUND = 0.88, 1.05, 0.9  # two ratios of misfits, and a misfit
_HOPELESS_MISFIT = 4.0  # above what beam hardening and scatter leave
_RANGES = 2, 1 / 2, np.pi / 180, 180 / np.pi, 3 / 2, 2 / 3, 4 / 3, 3 / 4, 1.1, 0.9
_USUAL_RANGES = 4  # the first ones are slips; the others need good evidence
_LEAST_OFFSET = 0.35  # pixels: half a pixel matters, and a quarter is within a scan's own errors
_LEAST_JITTER = 0.3  # pixels from one view to the next
_CLOSER = 0.5  # times the distance to its neighbours, at which a view lies to some other view
_FEWEST_FRAME_ROWS, _FEWEST_COLUMNS = 16, 24

Frames = Callable[[], np.ndarray]


class Cause(NamedTuple):
    """What is likely wrong, with the better ``center`` if that is the axis."""

    kind: str
    advice: str
    center: float | None = None

    def message(self, row: int, factor: int = 1) -> str:
        """Return the warning, for a slice that merges ``factor`` pixels."""
        advice = self.advice.format(center=factor * (self.center or 0))
        return f"the views of row {row} do not fit: {advice}. Edges may be false"


_ORDER = Cause(
    "order", "they are likely in another order than their angles; check how both are sorted"
)
_JITTER = Cause("jitter", "they jitter, each with a shift of its own; use --align or prepare.align")
_SIDEWAYS = Cause(
    "horizontal", "the axis seems to be horizontal; use --horizontal-axis, or transpose the frames"
)
_UNKNOWN = Cause(
    "unknown",
    "they contradict each other; check the range, direction and order of the angles, the axis, "
    "that the values are line integrals, and that the sample kept still",
)


def diagnose(sinogram: Sinogram, fit: Fit, frames: Frames) -> Cause | None:
    """Return what is wrong, given a solve's fit and a few ``frames (views, rows, columns)``."""
    if not fit.is_suspect or sinogram.columns < _FEWEST_COLUMNS or sinogram.views < FEWEST_VIEWS:
        return None
    if fit.misfit > SOUND_MISFIT and lies_sideways(frames()):
        return _SIDEWAYS
    used = sinogram.used_views
    found = find_axis(sinogram.values[used], sinogram.theta[used])
    is_off = abs(found.center - sinogram.center) > max(_LEAST_OFFSET, 3 * found.error)
    better = found.center if is_off else None
    trial = Trial.of(sinogram, _COLUMNS, _VIEWS)
    misfit = trial.misfit() if fit.misfit > SOUND_MISFIT or is_off else 0.0
    is_gross = SOUND_MISFIT < misfit < np.inf
    cause = None
    if is_gross:
        ranges = _other_ranges(trial, only_usual=sinogram.is_truncated)
        cause = _best_remedy(chain(_other_axis(trial, better), ranges, _alignment(trial)), misfit)
    elif fit.broad > SOUND_MISFIT:
        cause = _hidden_range(Trial.of(sinogram, _BROAD_TRIAL, _VIEWS), better)
    if cause:
        return cause
    for axis, moved in _other_axis(trial, better):
        is_pulled = np.sign(found.center - sinogram.center) * fit.pull > SURE_PULL
        if moved.misfit() < misfit * (_AS_GOOD if is_pulled else _BETTER):
            return axis
    if is_gross and _is_shuffled(trial):
        return _ORDER
    if trial.factor > 1 and fit.jitters:
        return _JITTER  # too fine for the binned trial
    # What reaches far beyond the grid is predicted badly even in a sound scan.
    is_hopeless = is_gross and misfit > _HOPELESS_MISFIT and not sinogram.is_truncated
    return _UNKNOWN if is_hopeless else None


def _hidden_range(broad: Trial, better: float | None) -> Cause | None:
    """Look for a wrong range that noise hides, as another axis makes half of the views fit."""
    misfit = broad.misfit()
    if not SOUND_MISFIT < misfit < np.inf:
        return None
    cause = _best_remedy(
        chain(_other_axis(broad, better), _other_ranges(broad, only_usual=True)), misfit
    )
    return cause if cause and cause.kind == "range" else None


def _other_axis(trial: Trial, center: float | None) -> Iterator[tuple[Cause, Trial]]:
    if center is not None:
        yield _axis(center), trial.but(center=center / trial.factor)


def lies_sideways(frames: np.ndarray) -> bool:
    """Tell whether columns keep their mass from view to view, as rows should."""
    if min(frames.shape[1:]) < _FEWEST_FRAME_ROWS:
        return False

    def change(masses: np.ndarray) -> float:
        # The size of a spectrum does not mind a shift.
        sizes = abs(np.fft.rfft(ndimage.gaussian_filter1d(masses, 1.5, order=1, mode="nearest")))
        return float(np.linalg.norm(sizes - sizes.mean(axis=0)) / (np.linalg.norm(sizes) + 1e-30))

    return change(frames.mean(axis=1)) < 0.5 * change(frames.mean(axis=2))


def _best_remedy(remedies: Iterable[tuple[Cause, Trial]], misfit: float) -> Cause | None:
    best: Cause | None = None
    least = max(min(_CURED * misfit, SOUND_MISFIT), _NEARLY_CURED * misfit)
    for cause, other in remedies:
        if (left := other.misfit()) < least:
            best, least = cause, _BETTER * left  # a later remedy has more freedom
            if left < _PLAINLY_SOUND:
                break
    return best


def _alignment(trial: Trial) -> Iterator[tuple[Cause, Trial]]:
    shifts = refined_shifts([trial], rough_shifts(trial), Team())
    center = trial.center + float(shifts.mean())
    if np.diff(shifts).std() > _LEAST_JITTER:
        yield _JITTER, trial.shifted_back(shifts)
    elif abs(center - trial.center) > _LEAST_OFFSET:
        yield _axis(center * trial.factor), trial.but(center=center)


def _other_ranges(trial: Trial, only_usual: bool) -> Iterator[tuple[Cause, Trial]]:
    span = np.rad2deg(np.ptp(trial.theta)) * (1 + 1 / (trial.theta.size - 1))
    factors = _RANGES[: _USUAL_RANGES if only_usual else None]
    for factor in (factor for factor in factors if 20 < factor * span < 1500):
        theta = trial.theta * factor
        found = find_axis(trial.values, theta)  # the given one may have been found with these
        center = found.center if found.reliable else trial.center
        advice = f"their angles likely span about {factor * span:.0f} degrees, not {span:.0f}"
        yield Cause("range", f"{advice}; check the range"), trial.but(theta=theta, center=center)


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
