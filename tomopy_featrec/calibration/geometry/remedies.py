"""What may be wrong with a scan's geometry, and the trial in which that is put right."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from ...angles import in_order
from ...machine.team import Team
from ...preprocess.chance import SIGNIFICANT
from ...preprocess.rows import calibrated_slice
from ...preprocess.sinogram.raw import RawSinogram
from .axis import Axis
from .cause import Cause
from .degrees import LIKE_DEGREES
from .shifts import refined_shifts, starting_shifts
from .trials import Trial

LEAST_OFFSET = 0.35  # pixels: half a pixel matters, and a quarter is within a scan's own errors
# Factors on the angles: a turn for half a turn, degrees for radians, and then rarer mistakes.
USUAL_RANGES = 2, 1 / 2, np.pi / 180, 180 / np.pi
_RARE_RANGES = 3 / 2, 2 / 3, 4 / 3, 3 / 4, 1.1, 0.9
_SPANS = 20, 1500  # degrees, between which a scan's range can lie
_COLUMNS_PER_SHIFT = 10  # a view's own shift fits away as much of its error as so many columns hold
_RESOLVED_COLUMNS = 64  # views are compared at this resolution, at which neighbours are alike
_SHORTER = 0.95  # another order must bring the sum of the steps between views down to this share
_FEWEST_FRAME_ROWS = 16  # with fewer, there is too little to compare
_STEADIER = 0.5  # how the columns' sums change between views, over how the rows' do

_ORDER = Cause(
    "order", "they are likely in another order than their angles; check how both are sorted"
)
_SHIFTS = Cause(
    "shifts",
    "they jitter, drift or slip, each with a shift of its own; use --align or prepare.align",
)
_HORIZONTAL = Cause(
    "horizontal", "the axis seems to be horizontal; use --horizontal-axis, or transpose the frames"
)


class Remedy(NamedTuple):
    """``freedom`` is the share of a left-out view's error that the remedy would fit in any case."""

    cause: Cause
    trial: Trial
    freedom: float = 0.0


def is_off(center: float, found: Axis) -> bool:
    """Tell whether a centre of rotation is further from the one found than chance explains."""
    return abs(found.center - center) > max(LEAST_OFFSET, SIGNIFICANT * found.error)


def wrong_axis(center: float) -> Cause:
    advice = (
        "the rotation axis is likely at {center:.2f}; give that centre of rotation as center or "
        "--rotation-axis (add 0.5 to a value from find_center_vo, gridrec or tomocupy)"
    )
    return Cause("axis", advice, center)


def other_axis(trial: Trial, center: float) -> Remedy:
    """Move the axis to ``center``, which is in the detector's own pixels."""
    return Remedy(wrong_axis(center), replace(trial, center=center / trial.factor))


def alignment(trial: Trial, rounds: int | None = None) -> Remedy:
    """Shift each view onto its prediction."""
    shifts = refined_shifts([trial], starting_shifts(trial)[0], Team.alone(), rounds)
    freedom = -math.expm1(-_COLUMNS_PER_SHIFT / trial.columns / 2)  # always below 1
    return Remedy(_SHIFTS, trial.shifted_back(shifts), freedom)


def after_alignment(cause: Cause) -> Cause:
    """Return the cause of a misfit that aligning has left, without the advice to align."""
    rest = "keep the sample in view" if cause.kind == "shifts" else cause.advice
    return cause._replace(
        advice=f"they drift or jitter, and the shifts of --align undo only part of it; {rest}"
    )


def other_ranges(trial: Trial, only_usual: bool, team: Team) -> list[Remedy]:
    """Stretch the angles by the factors that mistakes about their range or unit lead to."""
    span = np.rad2deg(np.ptp(trial.theta)) * (1 + 1 / (trial.theta.size - 1))
    factors = USUAL_RANGES if only_usual else USUAL_RANGES + _RARE_RANGES

    def stretched(factor: float) -> Remedy:
        # The given axis may have been found with the wrong angles.
        own = replace(trial, theta=trial.theta * factor).recentred()
        advice = f"their angles likely span about {factor * span:.0f} degrees, not {span:.0f}"
        advice += f"; theta {LIKE_DEGREES}" if factor == np.pi / 180 else "; check the range"
        return Remedy(Cause("range", advice, None, factor), own)

    return team.map(stretched, [f for f in factors if _SPANS[0] < f * span < _SPANS[1]])


def other_order(trial: Trial, most_views: int) -> Iterator[Remedy]:
    """Give the angles, in their order, to the views in the order in which these change least."""
    views = ndimage.gaussian_filter1d(trial.values, trial.columns / _RESOLVED_COLUMNS)
    path = _shortest_path(views)
    given, least = (
        np.linalg.norm(np.diff(own, axis=0), axis=1).sum() for own in (views, views[path])
    )
    if least < _SHORTER * given:
        reordered = replace(trial.with_views(path), theta=trial.theta).thinned(most_views)
        yield Remedy(_ORDER, reordered.recentred())


def upright_axis(frames: np.ndarray, theta: np.ndarray, most_views: int) -> Iterator[Remedy]:
    """Take a column for a row, if it is the columns whose sums stay the same from view to view."""
    if min(frames.shape[1:]) < _FEWEST_FRAME_ROWS:
        return
    if _change(frames.mean(axis=1)) >= _STEADIER * _change(frames.mean(axis=2)):
        return
    order = in_order(theta, np.ones(theta.size, bool))
    views = frames[order, :, frames.std(axis=1).mean(axis=0).argmax()]
    raw = RawSinogram(views, np.ones(views.shape, bool), theta[order], views.shape[1] / 2)
    trial = Trial.of(calibrated_slice(raw), views.shape[1], most_views)
    yield alignment(trial)._replace(cause=_HORIZONTAL)


def _change(masses: np.ndarray) -> float:
    # A shift of the frame leaves the magnitude of its spectrum unchanged.
    sizes = abs(np.fft.rfft(ndimage.gaussian_filter1d(masses, 1.5, order=1, mode="nearest")))
    return float(np.linalg.norm(sizes - sizes.mean(axis=0)) / (np.linalg.norm(sizes) + 1e-30))


def _shortest_path(views: np.ndarray) -> np.ndarray:
    """Return an order of the views with small steps, by reversing stretches of it (2-opt)."""
    # One more view, at no distance from any, closes the path to a loop.
    apart = np.pad(spatial.distance.squareform(spatial.distance.pdist(views)), (1, 0))
    loop = np.arange(len(apart))
    for _ in range(4 * len(loop)):
        following = np.roll(loop, -1)
        steps = apart[loop, following]
        gains = steps[:, None] + steps - apart[np.ix_(loop, loop)]
        gains = np.triu(gains - apart[np.ix_(following, following)], 2)
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, last] <= 1e-9 * steps.sum():
            break
        loop[first + 1 : last + 1] = loop[last:first:-1]
    return loop[1:] - 1
