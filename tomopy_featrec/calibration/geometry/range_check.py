"""Whether a range of angles is one step too short or too long for its views.

Such views are in order, so a solve's residual hardly shows the fault. It gathers at the seam: after
half a turn the first view returns mirrored, and is not as far from the last as the angles say.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...preprocess.chance import OUTSTANDING
from ...preprocess.sinogram.sinogram import Sinogram
from .axis import find_axis
from .cause import Cause
from .prediction import predict
from .trials import COARSE, Trial

_PAIRS = 4  # of views, one on each side of the seam
_FEWEST_VIEWS = 16  # with fewer, those pairs span too much of the turn
_EVEN = 0.01  # of a step; angles in single precision differ by less, and a missing view by 1
_WIDEST_GAP = 2.5  # steps; a range that leaves more is not meant to close
# The views are smoothed over so many times the way that the detector's end moves in one step, so
# that they change linearly from step to step.
_SMOOTHING, _LEAST_SMOOTHING = 1.5, 1.5  # the second in pixels
_BROAD = 4.0  # smoothing widths; what is broader is left out, as a changing beam moves it too
_LEAST_ERROR = 0.6  # steps; a view too many or too few makes it 1

# By the steps that the true range is longer than the given one.
_ADVICE = {
    1: "their angles likely span one step more than the range; if the last view was taken at the "
    "range's end, say so, as in --angles 0:180:inclusive or with endpoint=True",
    -1: "their angles likely span one step less than the range; if a file is missing at either "
    "end, give the range of the others, and if no view was taken at the range's end, "
    "leave out :inclusive, or give endpoint=False",
}


class _Excess(NamedTuple):
    """The steps by which the true range is longer than the given one, and their standard error."""

    steps: float = 0.0
    error: float = np.inf

    def rules_out(self, steps: int) -> bool:
        return abs(self.steps - steps) > max(_LEAST_ERROR, OUTSTANDING * self.error)


def wrong_range(sinograms: Sequence[Sinogram], is_step_inferred: bool = True) -> Cause | None:
    """Judge slices whose views are evenly spaced and in order. The first is a typical one.

    Unless the step is known to have come from a range, the seam and left-out views must agree.
    """
    theta = sinograms[0].raw.theta
    if theta.size < 2 or not np.allclose(np.diff(theta), theta[1] - theta[0], _EVEN):
        return None
    step, half_turns = abs(theta[1] - theta[0]), round(np.ptp(theta) / np.pi)
    if not half_turns:
        return None
    gap = (half_turns * np.pi - np.ptp(theta)) / step
    if abs(gap) > _WIDEST_GAP:
        return None
    excess = _excess_at_seam(sinograms, gap, half_turns % 2 == 1)
    is_truncated = sinograms[0].field_of_view.is_truncated
    are_few, is_refuted = theta.size <= COARSE[1], excess.rules_out(0) and is_step_inferred
    if is_refuted and not (are_few or is_truncated):
        return _off_by(1 if excess.steps > 0 else -1, theta)
    # Few views differ too much for the seam to tell, but then one step is enough to spoil a solve.
    # With more views, solves are spent only on a range that the seam makes likelier than the given.
    possible = [
        steps
        for steps in _ADVICE
        if (is_refuted and steps * excess.steps > 0)
        or (not excess.rules_out(steps) and (are_few or round(excess.steps) == steps))
    ]
    if not (possible and (is_step_inferred or excess.rules_out(0))) or is_truncated:
        return None
    trial = Trial.of(sinograms[0], *COARSE)
    as_given = predict(trial)
    for steps in possible:
        stretched = trial.theta * _off_by(steps, theta).angle_factor
        axis = find_axis(trial.values, stretched)  # the given one was found with the given angles
        center = axis.center if axis.reliable else trial.center
        other = predict(replace(trial, theta=stretched, center=center))
        if not (as_given and other):
            continue
        if other.is_clearly_better_than(as_given) or (is_refuted and other.loss < as_given.loss):
            return _off_by(steps, theta)
    return None


def _off_by(steps: int, theta: np.ndarray) -> Cause:
    return Cause("step", _ADVICE[steps], None, 1 + steps / (theta.size - 1))


def _excess_at_seam(sinograms: Sequence[Sinogram], gap: float, is_mirrored: bool) -> _Excess:
    """Measure the ``gap``, which the angles leave between the last view and the first, in steps."""
    theta, inwards = sinograms[0].raw.theta, np.arange(_PAIRS)
    pairs, step = np.stack([inwards, -1 - inwards]), abs(theta[1] - theta[0])
    if theta.size < _FEWEST_VIEWS:
        return _Excess()
    width = max(_LEAST_SMOOTHING, _SMOOTHING * step * sinograms[0].columns / 2)
    parts = [
        _across_seam(sinogram, pairs, is_mirrored, width)
        for sinogram in sinograms
        if sinogram.used_views[pairs].all()
    ]
    if not parts:
        return _Excess()
    # Each pair lies two steps farther apart than the last. Stripes and a wrong axis are the same in
    # all pairs. Two pairs measure, and the others weigh, since shared noise would be a bias.
    inner, second, third, fourth = np.hstack(parts)
    per_step, weights = (third - inner) / 4, fourth - second
    if (scale := per_step @ weights) <= 0:
        return _Excess()
    measured = inner @ weights / scale
    # What either gap leaves unexplained is at least the noise, so the less is the closer to it.
    variance = min((inner - own * per_step) ** 2 @ weights**2 for own in (gap, measured))
    error = np.sqrt(2 * width * variance) / scale  # two widths of columns count as one sample
    return _Excess(float(gap - measured), float(error))


def _across_seam(
    sinogram: Sinogram, pairs: np.ndarray, is_mirrored: bool, width: float
) -> np.ndarray:
    """Return how the details differ within each pair of views, but for a shift that all share."""
    views, column = sinogram.values[pairs] * sinogram.scale, np.arange(sinogram.columns)
    fine, broad = (ndimage.gaussian_filter1d(views, k * width, mode="nearest") for k in (1, _BROAD))
    first, last = fine - broad
    place = 2 * sinogram.center - 1 - column
    if is_mirrored:
        is_seen = (place >= 0) & (place <= column[-1])
        first = np.stack([np.interp(place[is_seen], column, view) for view in first])
        last = last[:, is_seen]
    differences, shift = first - last, np.gradient(first[0] + last[0])
    return differences - np.outer(differences @ shift, shift) / (shift @ shift + 1e-30)
