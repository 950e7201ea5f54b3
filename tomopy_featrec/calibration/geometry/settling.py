"""Align a scan's views, find its axis, and check both."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...preprocess.corrections import AxisLine
from ...preprocess.survey import Survey
from ..probe import CHECKED_ROWS, Probe
from .alignment import find_shifts
from .axis_search import FoundAxis, find_axis_line, found_axis
from .check import cause_of_misfit
from .prediction import predict
from .remedies import LEAST_OFFSET, SIGNIFICANT
from .translations import without_translations
from .trials import COARSE, Trial

log = logging.getLogger(__name__)


class FoundGeometry(NamedTuple):
    probe: Probe  # whose reader has the axis, and undoes any shifts and any roll
    is_settled: bool  # by the user or by the data
    complaint: str | None  # why the views do not fit


def find_geometry(probe: Probe, given: AxisLine | None, is_one_sample: bool) -> FoundGeometry:
    """Take the axis that the user gave, or else the one that the data show, and check it.

    An axis that the data leave in doubt is their best guess, but for a script the middle.
    """
    source, is_settled = probe.source, True
    middle = AxisLine(source.saved_shape[2] / 2)
    probe = probe.about(given or middle)
    aligned = _aligned(probe, bool(given)) if source.preparation.align else None
    probe = aligned or (probe if source.preparation.align else without_translations(probe))
    if not (given or aligned):
        found = (None if is_one_sample else _axis_of_each_row(probe)) or found_axis(probe)
        is_settled = found.is_settled
        is_kept = source.is_array and not (is_settled or found.line.is_by_row)
        probe = probe.about(middle if is_kept else found.line)
    if turned := _turned(probe):
        probe = turned
        if not (given or aligned):
            # The rows that gave the tilt cut across the slices. Turned ones give it more exactly.
            found = find_axis_line(probe)
            probe, is_settled = probe.about(found.line), found.is_settled
    misfit = cause_of_misfit(probe)
    if misfit and not (given or probe.axis.is_by_row) and (better := misfit[1].center):
        # Left-out views have refuted the axis that was found, and named another.
        moved = better - float(probe.reader.centers([misfit[0]])[0]) * source.factor
        probe = probe.about(probe.axis.moved(moved))
        misfit = cause_of_misfit(probe)
        is_settled = is_settled or not misfit
    return FoundGeometry(probe, is_settled, misfit and misfit[1].message(source.rows[misfit[0]]))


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


def _aligned(probe: Probe, is_given: bool) -> Probe | None:
    source, factor = probe.source, probe.source.factor
    center = np.mean(probe.axis.ends) / factor if is_given else source.columns / 2
    shifts, is_confirmed = find_shifts(probe.reader, center, probe.team)
    if not is_confirmed:
        return None
    if not is_given:  # the axis is where the views have to move the least
        center = round((center + shifts[:, 1].mean()) * factor, 2) / factor
        shifts[:, 1] -= center - source.columns / 2
    log.info(
        "aligned the views, which were %.2f pixels off along the axis and %.2f across (rms)",
        *factor * shifts.std(axis=0),
    )
    down, right = factor * shifts.T
    probe = probe.corrected(
        views=probe.reader.corrections.views.with_columns(down=down, right=right)
    )
    if is_given:
        return probe
    found = find_axis_line(probe)
    is_tilted = found.is_settled and found.line.tilt
    return probe.about(found.line if is_tilted else AxisLine(float(center * factor)))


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
