"""Find a scan's axis, check its geometry, and apply a remedy if the views then fit."""

import logging
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._checks import warn
from ...preprocess.chance import SIGNIFICANT
from ...preprocess.corrections import AxisLine
from ...preprocess.survey import Survey
from ..probe import CHECKED_ROWS, Probe
from .alignment import NOT_CONFIRMED, find_shifts
from .axis_search import FoundAxis, find_axis_line, found_axis
from .cause import Cause
from .check import cause_of_misfit
from .layout import check_order_of_axes
from .prediction import BETTER, Prediction, predict
from .remedies import LEAST_OFFSET, USUAL_RANGES, after_alignment
from .translations import without_translations
from .trials import COARSE, Trial

MOST_REFINED = 1.1  # pixels by which a given centre may be moved, with room for the search's error
_RANGE_STEP, _RANGE_ROUNDS = 0.06, 4  # the first step in search of a factor, which is then halved

log = logging.getLogger(__name__)


class FoundGeometry(NamedTuple):
    probe: Probe  # whose reader has the axis, and undoes any shifts and any roll
    is_settled: bool  # by the user or by the data
    complaint: str | None  # why the views do not fit
    remedies: tuple[str, ...] = ()  # what has been corrected of that which was given


def find_geometry(
    probe: Probe, given: AxisLine | None, is_one_sample: bool, refines: bool
) -> FoundGeometry:
    """Take the axis that the user gave, or else the one that the data show, and check it.

    An axis that the data leave in doubt is their best guess, but for a script the middle.
    """
    source, middle = probe.source, AxisLine(probe.source.saved_shape[2] / 2)
    given = given or (None if refines else middle)
    refines = refines and not (given and given.is_by_row)  # so that a sweep shows what it asks for
    probe, found = probe.about(given or middle), None
    if source.preparation.align:
        found = _aligned(probe, given)
        warn(None if found else NOT_CONFIRMED)
    elif refines:
        probe = without_translations(probe)
    found = found or _about_axis(probe, given, is_one_sample, refines)
    misfit = cause_of_misfit(found.probe)
    if misfit or not found.is_settled:
        check_order_of_axes(probe.reader)
    if misfit is None:
        return found
    row, cause = misfit
    remedied = None
    if refines and cause.center and not found.probe.axis.is_by_row:
        remedied = _moved(
            found, given, cause.center - found.probe.reader.centers([row])[0] * source.factor
        )
    elif refines and probe.reader.timesteps is None and not source.preparation.fan_beam:
        if cause.kind == "shifts" and source.preparation.align is None:
            remedied = _aligned(probe, given)
        elif cause.angle_factor != 1:
            remedied = _stretched(probe, given, is_one_sample, cause, row)
        elif cause.is_gross and cause.kind in ("order", "horizontal") and probe.reader.screens:
            # The views do not show which way round they go, so a remedy might mirror the result.
            # Torn views that are not mended can pass for a wrong order.
            flag = "refine=False" if source.is_array else "--no-refine"
            raise ValueError(f"the views do not fit: {cause.advice}. {flag} takes them as they are")
    if remedied:
        if (left := cause_of_misfit(remedied.probe)) is None:
            return remedied
        if cause.kind == "shifts":  # left-out views have confirmed them, whatever else is wrong
            found, (row, cause) = remedied, left
    if found.probe.reader.shifts.any() and (source.preparation.align or found is remedied):
        cause = after_alignment(cause)
    return found._replace(complaint=cause.message(source.rows[row]))


def _about_axis(
    probe: Probe, given: AxisLine | None, is_one_sample: bool, refines: bool
) -> FoundGeometry:
    """Find the axis, or one within a pixel of the given one, and turn any rolled frames."""
    if given and (given.tilt or not refines):
        return FoundGeometry(_turned(probe) or probe, True, None)
    center = given and given.ends[0]
    found = (None if is_one_sample or given else _axis_of_each_row(probe)) or found_axis(
        probe, center
    )
    if given and not (found.is_settled and _is_near(probe, given, found.line)):
        return FoundGeometry(probe, True, None)
    if found.is_settled or found.line.is_by_row or not probe.source.is_array:
        probe = probe.about(found.line)
    if turned := _turned(probe):
        # The rows that gave the tilt cut across the slices. Turned ones give it more exactly.
        again = find_axis_line(turned)
        probe = turned.about(again.line) if again.is_settled else turned
    return FoundGeometry(probe, found.is_settled, None, _of_axis(given, probe.axis))


def _is_near(probe: Probe, given: AxisLine, other: AxisLine) -> bool:
    rows = probe.sample_rows(1)
    (first,), (second,) = (own.centers(probe.source, rows) for own in (given, other))
    return bool(abs(first - second) * probe.source.factor <= MOST_REFINED)


def _of_axis(given: AxisLine | None, axis: AxisLine) -> tuple[str, ...]:
    is_moved = given is not None and str(given) != str(axis)
    return (f"moving the rotation axis from {given} to {axis}",) * is_moved


def _moved(found: FoundGeometry, given: AxisLine | None, by: float) -> FoundGeometry | None:
    """Take the axis that left-out views have named."""
    axis = found.probe.axis.moved(by)
    if given and not _is_near(found.probe, given, axis):
        return None
    return FoundGeometry(found.probe.about(axis), True, None, _of_axis(given, axis))


def _stretched(
    probe: Probe, given: AxisLine | None, is_one_sample: bool, cause: Cause, row: int
) -> FoundGeometry:
    """Take the range that the cause names, or one near it that predicts clearly better."""
    trial, factor = Trial.of(probe.sinogram(row), *COARSE), cause.angle_factor

    @cache
    def prediction(own: float) -> Prediction:
        found = predict(replace(trial, theta=trial.theta * own).recentred())
        return found or Prediction(np.array([np.inf]), np.inf)

    best = factor
    for halvings in range(_RANGE_ROUNDS * (cause.kind == "range")):
        nearby = [best * (1 + k * _RANGE_STEP / 2**halvings) for k in (0, -1, 1)]
        best = nearby[int(np.argmin([own.loss for own in probe.team.map(prediction, nearby)]))]
    if best != factor:  # a usual mistake is likely to be exact, and another factor is a mere start
        own, named = prediction(best), prediction(factor)
        is_better = own.loss < BETTER * named.loss and factor not in USUAL_RANGES
        factor = best if is_better or own.is_clearly_better_than(named) else factor
    stated = np.rad2deg(np.ptp(probe.source.theta))
    remedy = f"taking the angles to span {factor * stated:.4g} degrees, not {stated:.4g}"
    found = _about_axis(probe.corrected(angle_factor=float(factor)), given, is_one_sample, True)
    return found._replace(remedies=(remedy, *found.remedies))


def _axis_of_each_row(probe: Probe) -> FoundAxis | None:
    """Return the axes of unrelated sinograms, or None if one axis suits them all."""
    source = probe.source
    rows = np.union1d(probe.occupied, np.flatnonzero(Survey.of(probe.reader, probe.team).signal))
    found = probe.team.map(
        lambda row: found_axis(replace(probe, occupied=np.array([row]))), list(rows)
    )
    is_settled = np.array([own.is_settled for own in found])
    centers, errors = np.array([(own.line.center, own.error) for own in found]).T
    if not is_settled.any():
        return None
    offsets = abs(centers - np.median(centers[is_settled])) / source.factor
    if (offsets <= np.maximum(LEAST_OFFSET / 2, SIGNIFICANT * errors)).all():
        return None
    centers[~is_settled] = source.saved_shape[2] / 2
    by_row = np.interp(np.arange(source.saved_shape[1]), source.heights(rows), centers)
    return FoundAxis(AxisLine(tuple(by_row.tolist())), errors[np.isin(rows, probe.occupied)].max())


def _aligned(probe: Probe, given: AxisLine | None) -> FoundGeometry | None:
    source, factor = probe.source, probe.source.factor
    center = np.mean(given.ends) / factor if given else source.columns / 2
    unshifted = probe.corrected(
        views=probe.reader.corrections.views.with_columns(down=(), right=())
    )
    shifts, is_confirmed = find_shifts(unshifted.reader, center, probe.team)
    if not is_confirmed:
        return None
    if not given:  # the axis is where the views have to move the least
        center = round((center + shifts[:, 1].mean()) * factor, 2) / factor
        shifts[:, 1] -= center - source.columns / 2
    down, right = factor * shifts.T
    probe = probe.corrected(
        views=probe.reader.corrections.views.with_columns(down=down, right=right)
    )
    if not given:
        found = find_axis_line(probe)
        is_tilted = found.is_settled and found.line.tilt
        probe = probe.about(found.line if is_tilted else AxisLine(float(center * factor)))
    remedy = (
        f"aligned the views, which were {down.std():.2f} pixels off along the axis and "
        f"{right.std():.2f} across (rms)"
    )
    if source.preparation.align:
        log.info("%s", remedy)
    return FoundGeometry(
        _turned(probe) or probe, True, None, (remedy,) * (not source.preparation.align)
    )


def _turned(probe: Probe) -> Probe | None:
    """Turn the frames if the axis is tilted, unless their rows predict clearly better as they are.

    They do if the frames were sheared, as by a rolling shutter, and not turned.
    """
    turned = probe.corrected(is_rolled=True)
    if not turned.reader.roll:
        return None

    def is_worse(row: int) -> bool:
        before, after = (predict(Trial.of(own.sinogram(row), *COARSE)) for own in (probe, turned))
        return bool(before and after and before.is_clearly_better_than(after))

    worse = probe.team.map(is_worse, probe.sample_rows(CHECKED_ROWS))
    return None if 2 * sum(worse) > len(worse) else turned
