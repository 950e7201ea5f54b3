"""The first step of a scan's calibration: align its views, find its axis, and check both."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..inspection.geometry_check import diagnose_typical_row
from ..prepare.alignment import find_shifts
from .axis_line import AxisLine
from .axis_search import find_axis_line
from .probe import ScanProbe

_CHECKED_ROWS = 3  # the fewest that have a median
_FAN_ADVICE = " (a fan beam that turns the other way needs its angles negated)"

log = logging.getLogger(__name__)

Center = float | Sequence[float] | None


class FoundGeometry(NamedTuple):
    probe: ScanProbe  # whose reader undoes any shifts
    axis: AxisLine
    is_settled: bool  # by the user or by the data
    complaint: str | None  # why the views do not fit


def settled_geometry(center: Center, probe: ScanProbe) -> tuple[ScanProbe, AxisLine]:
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
    return probe, axis


def find_geometry(center: Center, probe: ScanProbe) -> FoundGeometry:
    """Take the axis that the user gave, or else the one that the data show, and check it."""
    selection, is_settled = probe.reader.selection, True
    axis = None if center is None else AxisLine.given(center, selection)
    if selection.preparation.align:
        probe, axis = _aligned(probe, axis)
    elif axis is None:
        axis, is_settled = find_axis_line(probe)
    return FoundGeometry(probe, axis, is_settled, _complaint(probe, axis))


def _aligned(probe: ScanProbe, given: AxisLine | None) -> tuple[ScanProbe, AxisLine]:
    selection, factor = probe.reader.selection, probe.reader.selection.factor

    def read(slices: range) -> tuple[np.ndarray, np.ndarray]:
        lines = probe.reader.read(slices)
        return lines.tomo, lines.measured

    center = np.mean(given) / factor if given else selection.columns / 2
    shifts = find_shifts(read, len(selection.rows), selection.scan.theta, center, probe.cores)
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


def _complaint(probe: ScanProbe, axis: AxisLine) -> str | None:
    selection, rows = probe.reader.selection, probe.sample_rows(_CHECKED_ROWS)
    trials = probe.trials(rows, axis.centers(selection, rows))
    found = diagnose_typical_row(
        {row: (fit, np.ptp(trials[row].values)) for row, fit in probe.fits(trials).items()},
        lambda row: trials[row].sinogram(),
        lambda: probe.reader.few_views()[0],
    )
    if found is None:
        return None
    row, cause = found
    if cause.kind == "unknown" and selection.preparation.fan_beam:
        cause = cause._replace(advice=cause.advice + _FAN_ADVICE)
    return cause.message(selection.rows[row], selection.factor * trials[row].factor)
