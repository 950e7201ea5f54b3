"""Find the rotation axis of a scan, and its tilt, from a few bands of rows."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ..faults.screening import screened_views
from ..inspection.axis import axis_of_steps
from ..inspection.axis_scan import descend_axis
from ..inspection.prediction import predict
from ..inspection.trials import FINE, Trial
from ..machine.blas import one_blas_thread
from ..machine.team import Team
from ..prepare import Axis, find_axis
from ..sinogram.angles import has_wedge
from ..sinogram.binning import evenly_spaced
from ..sinogram.misfit import SIGNIFICANT_AXIS_SHIFT
from .axis_line import AxisLine, way_down
from .probe import ScanProbe
from .source import as_stack, to_parallel

_BANDS, _TALLEST_BAND = 7, 4  # each band of slices is averaged into one sinogram
_SMALLEST_TILT = 0.3  # pixels between the outermost bands
# A tilt of so many pixels, and of so many times the scatter, is believed without a trial solve.
# With a missing wedge such a solve would not confirm it.
_PLAIN_TILT, _PLAIN_SCATTERS = 3, 15
_MOST_SCATTER = 3  # pixels between the bands, for the axis to count as found
_AGREEING_COLUMNS = 1.5  # of a trial, by which the axis that predicts best may differ
_STD_OVER_MEDIAN = 1.5  # of the absolute deviations of a normal variable


def find_axis_line(probe: ScanProbe) -> tuple[AxisLine, bool]:
    """Return the axis, and whether the data fix it to about a pixel."""
    selection, occupied = probe.reader.selection, probe.occupied
    height = min(_TALLEST_BAND, max(1, occupied.size // _BANDS))
    tops = occupied[evenly_spaced(occupied.size - height + 1, _BANDS)]
    bands = [range(top, top + height) for top in tops]
    with closing(Team(probe.cores)) as team, one_blas_thread():
        center, error = np.array(team.map(partial(_axis_of_band, probe), bands)).T
    depth = way_down(selection, np.mean(bands, axis=1))
    is_precise = np.isfinite(error) & (error <= max(1, 3 * error.min()))
    if not is_precise.any():
        guess = round(float(np.median(center)) * selection.factor, 2)
        return AxisLine(guess, guess), False
    center, error, depth = center[is_precise], error[is_precise], depth[is_precise]

    slope, is_plain = _tilt(depth, center, error)
    outermost = way_down(selection, np.array([0, len(selection.rows) - 1]))
    reached = np.median(center - slope * depth) + slope * outermost
    if reached.min() <= 0 or reached.max() >= selection.columns:
        slope = 0.0  # A tilt that was measured across a thin sample cannot be followed that far.
    if slope and not (is_plain or _solves_confirm(probe, slope, np.median(center - slope * depth))):
        slope = 0.0
    at_top = center - slope * depth
    scatter = _STD_OVER_MEDIAN * np.median(abs(at_top - np.median(at_top)))
    overall = Axis(np.median(at_top), max(np.median(error), scatter) / np.sqrt(at_top.size))
    ends = (overall.center + np.array([0, slope])) * selection.factor
    return AxisLine(*ends.round(2).tolist()), overall.reliable and scatter < _MOST_SCATTER


def confirmed_if_truncated(
    probe: ScanProbe, axis: AxisLine, is_settled: bool
) -> tuple[AxisLine, bool]:
    """Let left-out views find or confirm the axis of a truncated sample.

    Its mirror images can match at a wrong place, above all if it is periodic. With a missing wedge
    the views are predicted as well about a wrong axis, and so cannot help.
    """
    selection, sinogram = probe.reader.selection, probe.middle_sinogram(axis)
    if has_wedge(selection.theta) or not sinogram.field_of_view.is_truncated:
        return axis, is_settled
    trial = Trial.of(sinogram, *FINE)
    center, is_clear = descend_axis(trial, trial.columns / 2)
    if is_settled and not _refutes(center, trial):
        return axis, True
    moved = (center - trial.center) * trial.factor * selection.factor
    return AxisLine(*(round(float(end + moved), 2) for end in axis)), is_clear


def _refutes(center: float, trial: Trial) -> bool:
    """The descent can end in a chance dip of its rough loss, so a full prediction must agree."""
    if abs(center - trial.center) <= _AGREEING_COLUMNS:
        return False
    own, other = predict(trial), predict(replace(trial, center=center))
    return bool(own and other and other.is_clearly_better_than(own))


def _axis_of_band(probe: ScanProbe, band: range) -> Axis:
    selection, lines = probe.reader.selection, probe.reader.read(band)
    stack = as_stack(probe.reader, lines, None, band.start)
    # Each row is screened by itself, as their mean would make zingers faint.
    rows = [
        screened_views(raw, probe.screenings.faults_for_any_axis(row, raw))
        for row, raw in zip(band, map(stack.row, band), strict=True)
    ]
    is_used = np.all([used for _, used in rows], axis=0)
    mean = np.mean([views[is_used] for views, _ in rows], axis=0)
    if stack.timesteps is not None:
        return axis_of_steps(mean, lines.theta[is_used], stack.timesteps[is_used])
    lines = lines._replace(tomo=mean[:, None], theta=lines.theta[is_used], mask=None)
    axis = Axis(selection.columns / 2, np.inf)
    # Rebinning needs the axis, but depends on it so weakly that a second round is enough.
    for _ in range(2 if selection.preparation.fan_beam else 1):
        parallel = to_parallel(selection, lines, np.array([axis.center]))
        is_whole = parallel.measured.all(axis=(1, 2))
        axis = find_axis(parallel.tomo[is_whole, 0], parallel.theta[is_whole])
    return axis


def _tilt(depth: np.ndarray, center: np.ndarray, error: np.ndarray) -> tuple[float, bool]:
    """Return how far the axis moves from the first row to the last, and if that is beyond doubt."""
    if depth.size < 3 or np.ptp(center) <= _SMALLEST_TILT:
        return 0.0, False
    from scipy.stats import siegelslopes  # It takes half a second to import.

    slope, top = siegelslopes(center, depth)
    scatter = max(np.median(error), _STD_OVER_MEDIAN * np.median(abs(center - top - slope * depth)))
    moved = abs(slope) * np.ptp(depth)
    is_plain = depth.size >= _BANDS - 1 and moved > max(_PLAIN_TILT, _PLAIN_SCATTERS * scatter)
    return slope if moved > max(_SMALLEST_TILT, 4 * scatter) else 0.0, is_plain


def _solves_confirm(probe: ScanProbe, slope: float, top: float) -> bool:
    """Tell whether solves of the outer rows ask for the tilt, and less so once they have it."""
    rows = probe.sample_rows(_BANDS)
    rows = [rows[0], rows[-1]]
    tilted = top + slope * way_down(probe.reader.selection, np.array(rows))

    def asked_tilt(centers: np.ndarray) -> float:
        shifts = [fit.axis_shift for fit in probe.fits(probe.trials(rows, centers)).values()]
        return float(np.sign(slope) * (shifts[-1] - shifts[0])) if shifts else 0.0

    upright = asked_tilt(np.full(2, tilted.mean()))
    return upright > SIGNIFICANT_AXIS_SHIFT and abs(asked_tilt(tilted)) < upright
