"""Why views do not fit. A cause is named only if undoing it predicts left-out views best."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from ...angles import has_wedge, in_order
from ...machine.team import Team
from ...methods.left_out import LEFT_OUT_EVERY
from ...preprocess.chance import FEWEST_VIEWS
from ...preprocess.sinogram.misfit import Fit
from ...preprocess.sinogram.sinogram import Sinogram
from ..reach import with_reach
from . import remedies
from .axis import find_axis
from .axis_scan import SAME_COLUMN, descend_axis, scan_axis
from .cause import Cause
from .prediction import BETTER, FAR_BETTER, Prediction, predict, quick_loss
from .remedies import LEAST_OFFSET, Remedy
from .shifts import rough_shifts
from .trials import COARSE, FINE, Trial

_MOST_SORTED = 400  # views; to put more in order would take long
_FEWEST_COLUMNS = 24  # with fewer, there is too little to compare
_CONFIRMED = 0.88  # of the loss: enough for a remedy that another test has pointed to already
_LEAST_SHIFTS = 0.2  # pixels, as the views' root mean square
_SHARED = 0.4  # correlation of the shifts in the views' centres of mass with those in their fit
_FINE_ROUNDS = 3  # of alignment; they only have to show a gain

# Takes the most pixels across a frame and the most views, and returns binned frames ``(views, rows,
# columns)`` with their angles. It is called only if they are needed.
Frames = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
# Looks for one kind of remedy. These searches run side by side.
_Search = Callable[[], Iterable[Remedy]]

_UNKNOWN = Cause(
    "unknown",
    "they do not predict each other, and no other axis, range or order of the angles, nor an "
    "alignment, clearly improves that; check that the values are line integrals, that the sample "
    "kept still, that in local tomography it is not over seven times as wide as the detector, and "
    "that there are enough views for it",
)


def diagnose(sinogram: Sinogram, fit: Fit, frames: Frames, team: Team) -> Cause | None:
    """Return what is wrong, given a sinogram that is truncated or whose fit is suspect."""
    if sinogram.columns < _FEWEST_COLUMNS or sinogram.given_angles.size < FEWEST_VIEWS:
        return None
    used = sinogram.used_views
    found = find_axis(sinogram.values[used], sinogram.theta[used])
    offset, is_off = abs(found.center - sinogram.center), remedies.is_off(sinogram.center, found)
    if not (fit.is_suspect or (is_off and offset > SAME_COLUMN)):
        return None
    sinogram = with_reach(sinogram)
    coarse, is_wide = Trial.of(sinogram, *COARSE), sinogram.field_of_view.is_truncated
    as_given = predict(coarse)
    if as_given is None:
        return None
    axis = found.center if is_off else None
    if is_wide and has_wedge(sinogram.theta) and not as_given.is_bad:
        axis = None  # any axis then fits, and one that widens the grid fits a little better
    elif is_wide:  # a wide grid can fit the views about a wrong axis, so only a prediction tells
        fine = Trial.of(sinogram, *FINE)
        best = descend_axis(fine, found.center / fine.factor)[0] * fine.factor
        axis = best if abs(best - sinogram.center) > LEAST_OFFSET * fine.factor else None
    if not as_given.is_bad:
        return _slight_cause(sinogram, fit, axis, team)
    if not (is_off or found.reliable or is_wide):
        axis = scan_axis(coarse).best * coarse.factor
    searches = _gross_remedies(sinogram, coarse, axis, frames, team)
    cause, left = _best_remedy(as_given, searches, team)
    if cause and left.cures(as_given):
        return _unless_density_is_negative(cause._replace(is_gross=True), left, coarse, fit)
    if is_wide and axis and (cause := _slight_cause(sinogram, fit, axis, team)):
        return cause  # the detail of a wide sample can be too fine for the coarse trial
    # Views along flat faces are hard to predict, and some are left out, though the rest fit.
    return _UNKNOWN if fit.is_poor and not as_given.only_scatters else None


def _slight_cause(sinogram: Sinogram, fit: Fit, axis: float | None, team: Team) -> Cause | None:
    """Try the remedies that other tests point to. They need finer pixels, and so more time."""
    fine, may_be_shifted = Trial.of(sinogram, *FINE), _may_be_shifted(sinogram, fit)
    candidates = [] if axis is None else [remedies.other_axis(fine, axis)]
    candidates += remedies.other_order(fine, FINE[1])
    # One of several ranges can predict a few left-out views better by chance.
    can_choose = fine.theta.size >= 2 * LEFT_OUT_EVERY
    if fit.is_negative and can_choose and not (candidates or may_be_shifted):
        # Once it is binned, a round sample with fine detail fits nearly any range.
        candidates = remedies.other_ranges(fine, True, team)
    if not (may_be_shifted or (candidates := _promising(candidates, fine, team))):
        return None
    searches: list[_Search] = [lambda: [remedies.alignment(fine, _FINE_ROUNDS)], lambda: candidates]
    if (as_given := predict(fine)) is None:
        return None
    cause, left = _best_remedy(as_given, searches, team, _CONFIRMED)
    return cause and _unless_density_is_negative(cause, left, fine, fit)


def _unless_density_is_negative(
    cause: Cause, remedied: Prediction, trial: Trial, fit: Fit
) -> Cause | None:
    """Drop a cause that the views no longer need once the density may have both signs.

    The trials keep to one sign, and other angles can then explain a bubble in water better.
    """
    if cause.kind not in ("range", "order") or not fit.is_negative:
        return cause
    free = predict(trial, bounds=False)
    return cause if free is None or free.is_bad or remedied.is_clearly_better_than(free) else None


def _gross_remedies(
    sinogram: Sinogram, trial: Trial, axis: float | None, frames: Frames, team: Team
) -> list[_Search]:
    """Return the searches for a large fault. The longest come first."""
    is_truncated = sinogram.field_of_view.is_truncated
    searches: list[_Search] = [
        lambda: [remedies.alignment(trial)],
        lambda: _promising(remedies.other_ranges(trial, is_truncated, team), trial, team),
        lambda: remedies.other_order(Trial.of(sinogram, COARSE[0], _MOST_SORTED), COARSE[1]),
        lambda: remedies.upright_axis(*frames(*COARSE), COARSE[1]),
    ]
    if axis is not None and abs(axis - sinogram.center) > LEAST_OFFSET:
        searches.append(lambda: [remedies.other_axis(trial, axis)])
    return searches


def _promising(candidates: Sequence[Remedy], as_given: Trial, team: Team) -> list[Remedy]:
    """Return the remedies that are worth a full test.

    The quick one cannot rank them, as it stops too early for a range with a missing wedge.
    """
    if not candidates:
        return []
    given, *losses = team.map(quick_loss, [as_given, *(own.trial for own in candidates)])
    return [own for own, loss in zip(candidates, losses, strict=True) if loss < BETTER * given]


def _best_remedy(
    as_given: Prediction, searches: Sequence[_Search], team: Team, share: float = FAR_BETTER
) -> tuple[Cause | None, Prediction]:
    """Return the cause whose remedy predicts clearly better than all else, and that prediction."""

    def tested(remedy: Remedy) -> list[tuple[Cause, Prediction]]:
        cause, trial, freedom = remedy
        found = predict(trial)
        return [(cause, found._replace(losses=found.losses / (1 - freedom)))] if found else []

    candidates = list(chain(*team.map(lambda search: list(search()), searches)))
    tried = chain(*team.map(tested, candidates))
    by_kind = {cause.kind: (cause, own) for cause, own in sorted(tried, key=lambda t: -t[1].loss)}
    # Every remedy but the axis comes with an axis of its own, so it has to do better than that.
    if axis := by_kind.get("axis"):
        by_kind = {
            k: t
            for k, t in by_kind.items()
            if t is axis or t[1].is_clearly_better_than(axis[1], share)
        }
    if not by_kind:
        return None, as_given
    (cause, best), *others = sorted(by_kind.values(), key=lambda pair: pair[1].loss)
    rivals = as_given, *(prediction for _, prediction in others)
    is_best = all(best.is_clearly_better_than(rival, share) for rival in rivals)
    return (cause, best) if is_best else (None, as_given)


def _may_be_shifted(sinogram: Sinogram, fit: Fit) -> bool:
    """Tell whether the fit asks for shifts, by itself or along with the views' centres of mass."""
    if fit.jitters:
        return True
    if any(sinogram.estimates.air.truncated_ends):
        return False
    shifts = rough_shifts(Trial.of(sinogram, sinogram.columns, len(sinogram.theta)))
    order = in_order(sinogram.theta, sinogram.used_views)
    if shifts.std() < _LEAST_SHIFTS or fit.shifts.size != sinogram.theta.size:
        return False
    steps, fitted = np.diff(shifts), np.diff(np.nan_to_num(fit.shifts[order]))
    return bool(steps @ fitted > _SHARED * np.linalg.norm(steps) * np.linalg.norm(fitted))
