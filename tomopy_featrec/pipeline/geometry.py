"""The first step of a scan's calibration: align its views, find its axis, and check both."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inspection.geometry_check import Cause, cause_of, cause_over_time, typical_row
from ..inspection.prediction import predict
from ..inspection.trials import COARSE, Trial
from ..prepare.alignment import find_shifts
from ..sinogram.angles import has_several_turns
from .axis_line import AxisLine
from .axis_search import confirmed_if_truncated, find_axis_line
from .probe import ScanProbe
from .range_check import wrong_range
from .selection import Selection
from .translations import without_translations

_CHECKED_ROWS = 3  # the fewest that have a median
_FAN_ADVICE = " (a fan beam that turns the other way needs its angles negated)"

log = logging.getLogger(__name__)

Center = float | Sequence[float] | None


class FoundGeometry(NamedTuple):
    probe: ScanProbe  # whose reader undoes any shifts and any roll
    axis: AxisLine
    is_settled: bool  # by the user or by the data
    complaint: str | None  # why the views do not fit


def settled_geometry(center: Center, probe: ScanProbe) -> FoundGeometry:
    """Return the geometry for a run. Warn if the views do not fit it, and refuse a mere guess."""
    probe, axis, is_settled, complaint = find_geometry(center, probe)
    if complaint:
        warnings.warn(complaint, stacklevel=3)
    if not is_settled:
        raise ValueError(
            f"the data cannot tell where the rotation axis is (the best guess is {axis}); "
            "look for it with `featrec try --vary axis`, then give --rotation-axis"
        )
    if center is None:
        log.info("%s the rotation axis at %s", "guessing" if complaint else "found", axis)
    if probe.reader.roll:
        log.info("turning the frames by %.2f degrees, to stand the axis upright", probe.reader.roll)
    return FoundGeometry(probe, axis, is_settled, complaint)


def find_geometry(center: Center, probe: ScanProbe) -> FoundGeometry:
    """Take the axis that the user gave, or else the one that the data show, and check it."""
    selection, is_settled = probe.reader.selection, True
    axis = None if center is None else AxisLine.given(center, selection)
    aligned = _aligned(probe, axis) if selection.preparation.align else None
    probe = probe if selection.preparation.align else without_translations(probe)
    if aligned:
        probe, axis = aligned
    elif axis is None:
        axis, is_settled = confirmed_if_truncated(probe, *find_axis_line(probe))
    if turned := _turned(probe, axis):
        probe = turned
        if center is None and not aligned:
            # The rows that gave the tilt cut across the slices. Turned ones give it more exactly.
            axis, is_settled = find_axis_line(probe)
            probe = replace(probe, reader=probe.reader.turned(axis))
    found = _cause(probe, axis)
    if found and center is None and (better := found[1].center):
        # Left-out views have refuted the axis that was found, and named another.
        moved = better - float(axis.centers(selection, [found[0]])[0]) * selection.factor
        axis = AxisLine(round(axis.top + moved, 2), round(axis.bottom + moved, 2))
        probe = replace(probe, reader=probe.reader.turned(axis)) if turned else probe
        found = _cause(probe, axis)
    complaint = found and found[1].message(selection.rows[found[0]])
    return FoundGeometry(probe, axis, is_settled, complaint or None)


def _aligned(probe: ScanProbe, given: AxisLine | None) -> tuple[ScanProbe, AxisLine] | None:
    selection, factor = probe.reader.selection, probe.reader.selection.factor

    def read(slices: range) -> tuple[np.ndarray, np.ndarray]:
        lines = probe.reader.read(slices)
        return lines.tomo, lines.measured

    center = np.mean(given) / factor if given else selection.columns / 2
    rows, theta = len(selection.rows), selection.scan.theta
    shifts, is_confirmed = find_shifts(read, rows, theta, center, probe.cores)
    if not is_confirmed:
        return None
    if given is None:  # the axis is where the views have to move the least
        center = round((center + shifts[:, 1].mean()) * factor, 2) / factor
        shifts[:, 1] -= center - selection.columns / 2
    log.info(
        "aligned the views, which were %.2f pixels off along the axis and %.2f across (rms)",
        *factor * shifts.std(axis=0),
    )
    aligned = replace(probe, reader=probe.reader.aligned(shifts))
    if given:
        return aligned, given
    found, is_settled = find_axis_line(aligned)
    is_tilted = is_settled and found.top != found.bottom
    return aligned, found if is_tilted else AxisLine(*[float(center * factor)] * 2)


def _turned(probe: ScanProbe, axis: AxisLine) -> ScanProbe | None:
    """Turn the frames if the axis is tilted, unless their rows predict clearly better as they are.

    They do if the frames were sheared, as by a rolling shutter, and not turned.
    """
    turned = replace(probe, reader=probe.reader.turned(axis))
    if not turned.reader.roll:
        return None
    rows = probe.sample_rows(_CHECKED_ROWS)
    worse = 0
    for row, center in zip(rows, axis.centers(probe.reader.selection, rows), strict=True):
        before, after = (
            predict(Trial.of(own.sinogram(row, center), *COARSE)) for own in (probe, turned)
        )
        worse += bool(before and after and before.is_clearly_better_than(after))
    return None if 2 * worse > len(rows) else turned


def _has_inferred_step(selection: Selection) -> bool:
    """Tell whether the views are a range's own. Those of a fan beam have been rebinned."""
    return selection.scan.is_step_inferred and not selection.preparation.fan_beam


def _cause(probe: ScanProbe, axis: AxisLine) -> tuple[int, Cause] | None:
    """Return a slice whose views do not fit and why, with any better axis in unbinned pixels."""
    selection, rows = probe.reader.selection, probe.sample_rows(_CHECKED_ROWS)
    centers = dict(zip(rows, axis.centers(selection, rows), strict=True))
    trials = probe.trials(rows, list(centers.values()))
    fits = {row: (fit, np.ptp(trials[row].values)) for row, fit in probe.fits(trials).items()}
    row = typical_row(fits)
    if row is None:
        return None
    is_series, frames = probe.reader.timesteps is not None, probe.reader.small_frames
    cause = cause_of(fits[row][0], trials[row].sinogram, frames, is_series, probe.cores)
    cause = cause and cause._replace(center=cause.center and cause.center * trials[row].factor)
    if is_series or has_several_turns(selection.theta):
        cause = cause_over_time(cause, probe.sinogram(row, centers[row]))
    elif (cause is None or cause.kind == "unknown") and _has_inferred_step(selection):
        typical_first = sorted(fits, key=lambda other: other != row)
        cause = wrong_range([probe.sinogram(own, centers[own]) for own in typical_first]) or cause
    if cause is None:
        return None
    if cause.kind == "unknown" and selection.preparation.fan_beam:
        cause = cause._replace(advice=cause.advice + _FAN_ADVICE)
    return row, cause._replace(center=cause.center and cause.center * selection.factor)
