"""Find the rotation axis of a scan, and its tilt, from a few bands of rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._checks import check_angles
from ...angles import has_wedge
from ...preprocess.chance import SIGNIFICANT
from ...preprocess.corrections import AxisLine
from ...preprocess.faults.screening import screened_views
from ...preprocess.reader import LineIntegrals
from ...preprocess.sinogram.misfit import SIGNIFICANT_AXIS_SHIFT
from ...preprocess.sinogram.noise import robust_std
from ...preprocess.source import Source
from ..probe import WIDEST_TRIAL, Probe
from .axis import Axis, axis_of_steps, find_axis
from .axis_scan import SAME_COLUMN, descend_axis
from .prediction import BETTER, predict
from .remedies import is_off
from .trials import BANDS, FINE, Trial, bands_of

_SMALLEST_TILT = 0.3  # pixels between the outermost bands
# A tilt of so many pixels, and of so many times the scatter, is believed without a trial solve.
# With a missing wedge such a solve would not confirm it.
_PLAIN_TILT, _PLAIN_SCATTERS = 3, 15
_SAME_AXIS = 0.1  # pixels, which change no map, and which even exact views leave in doubt
_MOST_SCATTER = 3  # pixels between the bands, for the axis to count as found


class FoundAxis(NamedTuple):
    """An axis, and its standard error in binned pixels. That is inf for a mere guess."""

    line: AxisLine
    error: float
    spread: float = 0.0  # the error of a single band of rows, which all bands may share

    @property
    def is_settled(self) -> bool:
        return Axis(0, self.error).reliable


def found_axis(probe: Probe, given: float | None = None) -> FoundAxis:
    """Return the axis that the views show: the ``given`` one or the middle, if that will do."""
    found = _confirmed_if_truncated(probe, find_axis_line(probe))
    assumed = probe.source.saved_shape[2] / 2 if given is None else given
    if found.is_settled and not found.line.tilt and _will_do(probe, found, assumed, bool(given)):
        return FoundAxis(AxisLine(assumed), found.error)
    return found


def _will_do(probe: Probe, found: FoundAxis, assumed: float, is_given: bool) -> bool:
    """An axis that is assumed stays, unless it is off by more than the model's own error.

    That is small for a whole sample seen from all sides. Elsewhere, and before the user is
    overruled, left-out views have the say.
    """
    source, (row,) = probe.source, probe.sample_rows(1)
    prior, (center,) = assumed / source.factor, found.line.centers(source, [row])
    if abs(center - prior) <= max(_SAME_AXIS, SIGNIFICANT * found.error, 2 * found.spread):
        return True
    sinogram = probe.sinogram(row, center)
    is_far = is_off(assumed, Axis(center * source.factor, found.error * source.factor))
    is_plain = not (has_wedge(source.theta) or sinogram.field_of_view.is_truncated)
    if is_far and is_plain and not is_given:
        return False
    trial = Trial.of(sinogram.fullest_timestep(), WIDEST_TRIAL if is_given else FINE[0], FINE[1])
    own, other = probe.team.map(predict, [trial, replace(trial, center=prior / trial.factor)])
    if own is None or other is None:
        return is_given or not is_far
    if is_far and not is_given:
        return other.loss < BETTER * own.loss
    if is_far and is_plain and own.loss < min(other.loss, 2 * own.noise):
        return False  # where noise makes up most of all losses, none is ever clearly lower
    return not own.is_clearly_better_than(other)


def find_axis_line(probe: Probe) -> FoundAxis:
    source, occupied = probe.source, probe.occupied
    # A thin scan gets fewer and taller bands, as the search would be much of its run.
    count = min(BANDS, max(3, occupied.size // 3 + 1) if occupied.size > 4 else occupied.size)
    bands = bands_of(occupied, count)
    center, error = np.array(probe.team.map(partial(_axis_of_band, probe), bands)).T
    depth = _way_down(source, np.mean(bands, axis=1))
    is_precise = np.isfinite(error) & (error <= max(1, 3 * error.min()))
    if not is_precise.any():
        return FoundAxis(AxisLine(round(float(np.median(center)) * source.factor, 2)), np.inf)
    center, error, depth = center[is_precise], error[is_precise], depth[is_precise]
    slope, is_plain = _tilt(depth, center, error)
    outermost = _way_down(source, np.array([0, len(source.rows) - 1]))
    reached = np.median(center - slope * depth) + slope * outermost
    if reached.min() <= 0 or reached.max() >= source.columns:
        slope = 0.0  # A tilt that was measured across a thin sample cannot be followed that far.
    if slope and not (is_plain or _solves_confirm(probe, slope, np.median(center - slope * depth))):
        slope = 0.0
    at_top = center - slope * depth
    scatter = robust_std(at_top - np.median(at_top))
    spread = max(np.median(error), scatter) if scatter < _MOST_SCATTER else np.inf
    ends = (np.median(at_top) + np.array([0, slope])) * source.factor
    return FoundAxis(AxisLine.between(*ends.round(2)), spread / np.sqrt(at_top.size), spread)


def _way_down(source: Source, slices: np.ndarray) -> np.ndarray:
    """Return how far down the detector these slices lie, from 0 at its first row to 1."""
    return source.heights(slices) / max(1, source.saved_shape[1] - 1)


def _confirmed_if_truncated(probe: Probe, found: FoundAxis) -> FoundAxis:
    """Let left-out views find or confirm the axis of a truncated sample.

    Its mirror images can match at a wrong place, above all if it is periodic. With a missing wedge
    the views are predicted as well about a wrong axis, and so cannot help.
    """
    source, (row,) = probe.source, probe.sample_rows(1)
    if has_wedge(source.theta):
        return found
    sinogram = probe.sinogram(row, found.line.centers(source, [row])[0])
    if not sinogram.field_of_view.is_truncated:
        return found
    trial = Trial.of(sinogram, *FINE)
    center, is_clear = descend_axis(trial, trial.columns / 2)
    if found.is_settled and not _refutes(center, trial):
        return found
    if not is_clear:  # the rough loss is too flat for a very wide sample
        tried = [replace(trial, center=center + k * SAME_COLUMN) for k in (0, -1, 1)]
        own, *beside = probe.team.map(predict, tried)
        is_clear = all(own and other and own.is_clearly_better_than(other) for other in beside)
    moved = found.line.moved((center - trial.center) * trial.factor * source.factor)
    return FoundAxis(moved, _SAME_AXIS if is_clear else np.inf)


def _refutes(center: float, trial: Trial) -> bool:
    """The descent can end in a chance dip of its rough loss, so a full prediction must agree."""
    if abs(center - trial.center) <= SAME_COLUMN:
        return False
    own, other = predict(trial), predict(replace(trial, center=center))
    return bool(own and other and other.is_clearly_better_than(own))


def _axis_of_band(probe: Probe, band: range) -> Axis:
    reader, columns = probe.reader, probe.source.columns
    lines = reader.lines(band)
    stack = reader.as_stack(lines, np.full(len(band), np.nan), band.start)
    # Each row is screened by itself, as their mean would make zingers faint.
    rows = [
        screened_views(raw, probe.screenings.faults_for_any_axis(row, raw))
        for row, raw in zip(band, map(stack.row, band), strict=True)
        if raw.measured.any()
    ]
    is_used = np.all([used for _, used in rows], axis=0)
    axis = Axis(columns / 2, np.inf)
    if not (rows and is_used.any()):
        return axis
    mean = np.mean([views[is_used] for views, _ in rows], axis=0)
    if stack.timesteps is not None:
        return axis_of_steps(mean, stack.theta[is_used], stack.timesteps[is_used])
    lines = LineIntegrals(
        mean[:, None], lines.theta[is_used], np.ones_like(mean[:, None], bool), lines.losses
    )
    # Rebinning needs the axis, but depends on it so weakly that a second round is enough.
    for _ in range(2 if probe.source.preparation.fan_beam else 1):
        parallel = reader.parallel(lines, np.array([axis.center]))
        is_whole = parallel.measured.all(axis=(1, 2))
        axis = find_axis(parallel.tomo[is_whole, 0], check_angles(parallel.theta)[is_whole])
    return axis


def _tilt(depth: np.ndarray, center: np.ndarray, error: np.ndarray) -> tuple[float, bool]:
    """Return how far the axis moves from the first row to the last, and if that is beyond doubt."""
    if depth.size < 3 or np.ptp(center) <= _SMALLEST_TILT:
        return 0.0, False
    # Siegel's repeated medians. Those of SciPy take half a second to import.
    others = ~np.eye(depth.size, dtype=bool)
    rises, runs = ((own - own[:, None])[others].reshape(depth.size, -1) for own in (center, depth))
    slope = np.median(np.median(rises / runs, axis=1))
    top = np.median(center - slope * depth)
    scatter = max(np.median(error), robust_std(center - top - slope * depth))
    moved = abs(slope) * np.ptp(depth)
    is_plain = depth.size >= BANDS - 1 and moved > max(_PLAIN_TILT, _PLAIN_SCATTERS * scatter)
    return slope if moved > max(_SMALLEST_TILT, 4 * scatter) else 0.0, is_plain


def _solves_confirm(probe: Probe, slope: float, top: float) -> bool:
    """Tell whether solves of the outer rows ask for the tilt, and less so once they have it."""
    rows = probe.sample_rows(BANDS)
    rows = [rows[0], rows[-1]]
    tilted = top + slope * _way_down(probe.source, np.array(rows))

    def asked_tilt(centers: np.ndarray) -> float:
        shifts = [own.fit.axis_shift for own in probe.solved(rows, centers).values() if own.fit]
        return float(np.sign(slope) * (shifts[-1] - shifts[0])) if shifts else 0.0

    upright = asked_tilt(np.full(2, tilted.mean()))
    return upright > SIGNIFICANT_AXIS_SHIFT and abs(asked_tilt(tilted)) < upright
