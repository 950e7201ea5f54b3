"""Whether a scan's views fit their axis and angles, judged on a typical row."""

from collections.abc import Mapping

import numpy as np

from ...angles import has_several_turns
from ...methods.batch import Solution
from ...preprocess.sinogram.misfit import Fit
from ..probe import CHECKED_ROWS, WIDEST_TRIAL, Probe
from .cause import Cause
from .change import revised_for_series, revised_for_turns
from .diagnosis import diagnose
from .range_check import wrong_range

_FAINTEST = 0.3  # of the strongest row; a fainter one says little about the geometry
# The views of a sparse time step cannot predict each other, so only a gross misfit counts there.
_FEW_VIEWS, _GROSS_MISFIT = 30, 2.5
_FAN_ADVICE = " (a fan beam that turns the other way needs its angles negated)"


def cause_of_misfit(probe: Probe) -> tuple[int, Cause] | None:
    """Return a slice whose views do not fit and why, with any better axis in unbinned pixels."""
    source, is_series = probe.source, probe.reader.timesteps is not None
    if not (ranked := _typical_first(probe.solved(probe.sample_rows(CHECKED_ROWS)))):
        return None
    (row, fit), cause = ranked[0], None
    is_sparse_step = is_series and fit.misfits.size < _FEW_VIEWS and fit.misfit < _GROSS_MISFIT
    if (fit.is_suspect or fit.is_truncated) and not is_sparse_step:
        trial = probe.trial(row, WIDEST_TRIAL)
        cause = diagnose(trial.sinogram(), fit, probe.reader.small_frames, probe.team)
        cause = cause and cause._replace(center=cause.center and cause.center * trial.factor)
    if is_series:
        cause = revised_for_series(cause, probe.sinogram(row))
    elif has_several_turns(source.theta):
        cause = revised_for_turns(cause, probe.sinogram(row))
    elif (cause is None or cause.kind == "unknown") and not source.preparation.fan_beam:
        sinograms = [probe.sinogram(own) for own, _ in ranked]
        cause = wrong_range(sinograms, source.scan.is_step_inferred) or cause
    if cause is None:
        return None
    if cause.kind == "unknown" and source.preparation.fan_beam:
        cause = cause._replace(advice=cause.advice + _FAN_ADVICE)
    return row, cause._replace(center=cause.center and cause.center * source.factor)


def _typical_first(solved: Mapping[int, Solution]) -> list[tuple[int, Fit]]:
    """Return the rows with their fits, beginning with the one to judge by.

    That is the median of the strong ones, so that one bad row does not set off a warning.
    """
    fits = [(row, own.fit) for row, own in solved.items() if own.fit]
    largest = {row: np.ptp(own.sinogram.raw.values) for row, own in solved.items()}
    strong = [pair for pair in fits if largest[pair[0]] >= _FAINTEST * max(largest.values())]
    ranked = sorted(strong, key=lambda pair: pair[1].severity)
    return sorted(fits, key=lambda pair: pair is not ranked[len(ranked) // 2])
