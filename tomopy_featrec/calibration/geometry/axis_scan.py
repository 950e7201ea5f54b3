"""Which centres of rotation predict left-out views about as well as the best one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .prediction import Prediction, predict, quick_loss
from .trials import Trial

_FIRST_STEP, _GROWTH = 1.0, 2.5  # columns of the trial; the steps outwards grow by this factor
_FARTHEST = 0.45  # of the detector's width
_NARROWINGS = 3  # each about halves the interval around the best centre
SAME_COLUMN = 1.5  # columns, within which two searches for a truncated sample's axis agree
_MOST_DESCENTS = 8  # steps of at least that length
_SHARP = 1.25  # the loss a step away over the least; a flat loss scatters by a tenth


class AxisInterval(NamedTuple):
    """In a trial's columns: the best centre, and on each side the nearest that is clearly worse."""

    left: float
    best: float
    right: float


def scan_axis(trial: Trial) -> AxisInterval:
    """Step outwards from the trial's centre until the views are clearly predicted worse."""
    tried: dict[float, Prediction] = {}

    def best() -> float:
        return min(tried, key=lambda center: tried[center].loss, default=trial.center)

    def is_plausible(center: float) -> bool:
        if center not in tried and (found := predict(replace(trial, center=center))):
            tried[center] = found
        return center in tried and not tried[best()].is_clearly_better_than(tried[center])

    is_plausible(trial.center)
    for side in (-1, 1):
        step = _FIRST_STEP
        while step < _FARTHEST * trial.columns and is_plausible(trial.center + side * step):
            step *= _GROWTH
    for _ in range(_NARROWINGS):
        others = np.array(sorted(tried)) - best()
        nearest = [*others[others < 0][-1:], *others[others > 0][:1]]
        if abs(widest := max(nearest, key=abs, default=0.0)) > _FIRST_STEP:
            is_plausible(best() + widest / 2)
    worse = [center for center in tried if not is_plausible(center)]
    left = max((center for center in worse if center < best()), default=min(tried, default=0))
    right = min(
        (center for center in worse if center > best()), default=max(tried, default=trial.columns)
    )
    losses = {center: found.loss for center, found in tried.items()}
    return AxisInterval(left, _lowest_point(losses) if tried else trial.center, right)


def descend_axis(trial: Trial, guess: float) -> tuple[float, bool]:
    """Follow a rough loss downhill from the trial's centre, or from a ``guess`` with a lower one.

    Return the best centre, and whether a small step to either side is clearly worse.
    """
    losses: dict[float, float] = {}

    def loss(center: float) -> float:
        if center not in losses:
            losses[center] = quick_loss(replace(trial, center=center))
        return losses[center]

    best, step = trial.center, SAME_COLUMN
    if abs(guess - best) > step:
        best = min(best, guess, key=loss)
    for _ in range(_MOST_DESCENTS):
        better = min(best, best - step, best + step, key=loss)
        if better == best and step == SAME_COLUMN:
            around = {center: loss(center) for center in (best - step, best, best + step)}
            left, least, right = around.values()
            if np.isfinite(left + right):
                # From a loss of 1 on the image predicts nothing, and any dip is chance.
                return _lowest_point(around), least < 1 and (left + right) / 2 > _SHARP * least
            break
        best, step = better, max(SAME_COLUMN, step / 2) if better == best else 2 * step
    return best, False


def _lowest_point(tried: dict[float, float]) -> float:
    """Return the minimum of a parabola through the best centre and those beside it."""
    centers = sorted(tried)
    losses = [tried[center] for center in centers]
    at = int(np.argmin(losses))
    if at in (0, len(centers) - 1):
        return centers[at]
    bend, slope, _ = np.polyfit(centers[at - 1 : at + 2], losses[at - 1 : at + 2], 2)
    return float(-slope / (2 * bend)) if bend > 0 else centers[at]
