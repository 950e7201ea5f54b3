"""Whether a scan's views fit their axis and angles, judged on a few of its rows."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ..engine.watch import typical_slice
from ..inspection.diagnosis import diagnose
from ..inspection.trials import Trial
from ..machine.team import Team
from ..sinogram.fit import Fit
from ..sinogram.thinning import spread
from .feed import Feed

_ROWS, _COLUMNS, _VIEWS = 3, 1024, 120  # at most
_FAN_ADVICE = " (a fan beam that turns the other way needs its angles negated)"


def complaint_about(feed: Feed, centers: np.ndarray) -> str | None:
    """Return why the views do not fit, given the axis of every slice, or None if they do."""
    rows = feed.occupied[spread(feed.occupied.size, _ROWS)].tolist()
    trials = trials_of(feed, rows, centers[rows])
    fits = {
        row: (fit, np.ptp(trials[row].values))
        for row, fit in fits_by_row(trials, feed.cores).items()
    }
    row = typical_slice(fits)
    if row is None:
        return None
    cause = diagnose(trials[row].sinogram(), fits[row][0], feed.few_frames)
    if cause and cause.kind == "unknown" and feed.preparation.fan_beam:
        cause = cause._replace(advice=cause.advice + _FAN_ADVICE)
    return cause and cause.message(feed.rows[row], feed.factor * trials[row].factor)


def trials_of(feed: Feed, rows: Sequence[int], centers: np.ndarray) -> dict[int, Trial]:
    trials = {}
    for row, center in zip(rows, centers, strict=True):
        block = feed.to_parallel(feed.read(range(row, row + 1)), np.array([center]))
        stack = block.stack(np.array([center]))
        sinogram = stack.sinogram(0, feed.mends)
        trial = Trial.of(sinogram, _COLUMNS, _VIEWS)
        trials[row] = trial.but(values=trial.values * sinogram.scale)
    return trials


def fits_by_row(trials: dict[int, Trial], cores: int) -> dict[int, Fit]:
    with closing(Team(cores)) as team:
        fits = team.map(Trial.fit, list(trials.values()))
    return {row: fit for row, fit in zip(trials, fits, strict=True) if fit}
