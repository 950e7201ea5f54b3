"""The axis, the lean and the sense of a scan whose beam is not the usual one.

Such views obey none of the identities by which a parallel scan is checked. So a small copy of the
scan is solved in each geometry, and the views that were left out choose.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..beams import MOST_LEAN, Beam
from ..methods.options.options import Options
from ..preprocess.corrections import AxisLine
from ..preprocess.fan import fan_to_parallel
from ..preprocess.source import Source
from .geometry.axis import find_axis
from .geometry.settling import MOST_REFINED, FoundGeometry
from .plate import COARSE_COLUMNS, FINE_COLUMNS, about_plate, within_detector
from .probe import Probe
from .small_scan import Outcome, Setup, SmallScan

_FAN_COLUMNS = 192  # of a trial of a few slices
_BETTER = 0.8  # times the loss of what was given, for another geometry to take its place
_STEPS, _MOST_STEPS = (1, 0.25), 5  # of a search: their sizes, and how many of each
_LEAN_STEP = math.radians(1.5)
_GROSS_LOSS, _GROSS_MISFIT = 0.25, 2.0  # both of which views have that do not fit
_NO_FIT = (
    "the views do not fit this geometry, so the map will have false edges; check the center, the "
    "angles, and lamino_angle or source_distance"
)


def check_beam(source: Source, options: Options, beam: Beam | None) -> None:
    if beam is None:
        return
    options.check_beam(beam)
    for name in ("fan_beam", "align"):
        if getattr(source.preparation, name):
            raise ValueError(
                f"--{name.replace('_', '-')} cannot go with --lamino-angle or --source-distance; "
                "leave it out"
            )
    rays = beam.binned(source.factor).rays(source.theta)
    widths = [options.num_gridx or 0, options.num_gridy or 0, source.columns * (not beam.vectors)]
    rays.check(max(widths) / math.sqrt(2))


def find_beam(probe: Probe, given: AxisLine | None, refines: bool) -> FoundGeometry:
    """Find the axis, and correct the lean and the sense if another fits clearly better."""
    beam = probe.reader.beam
    assert beam is not None
    if given and (given.tilt or given.is_by_row) and not beam.is_flat:
        raise ValueError(
            "rays that cross rows need one center for all rows; give one, or describe a rolled "
            "detector to FEATREC with ASTRA's vectors"
        )
    probe = probe.about(given or probe.axis)
    if beam.vectors or not refines or (given and given.is_by_row):
        return FoundGeometry(probe, True, None)
    small = SmallScan.of(probe.reader, _FAN_COLUMNS if beam.is_flat else COARSE_COLUMNS, probe.team)
    if not small.tomo.any():
        return FoundGeometry(probe, True, None)
    stated = small.given
    best = about_plate(*_with_sense(small))
    if (
        small.factor > 1 and not beam.is_flat
    ):  # a plate has few slices, and so may have more columns
        columns = FINE_COLUMNS if best.heights else 2 * COARSE_COLUMNS
        small = replace(SmallScan.of(probe.reader, columns, probe.team), given=best)
    outcome, width = cache(small.outcome), probe.source.columns

    def with_center(setup: Setup, by: float) -> Setup:
        return setup._replace(center=float(np.clip(setup.center + by * small.factor, 1, width - 1)))

    def with_lean(setup: Setup, by: float) -> Setup:
        lean = float(np.clip(setup.beam.lamino_angle + by * _LEAN_STEP, -MOST_LEAN, MOST_LEAN))
        return setup._replace(beam=replace(setup.beam, lamino_angle=lean))

    best, is_settled = _improved(best, with_center, outcome)
    best = _improved(best, with_lean, outcome)[0] if beam.lamino_angle else best
    if given:
        kept, shift = best._replace(center=stated.center), best.center - stated.center
        if outcome(best).loss >= _BETTER * outcome(kept).loss:
            best = kept
        elif abs(shift) * probe.source.factor > MOST_REFINED:  # a sweep must show what it asks for
            better = best.center * probe.source.factor
            complaint = (
                f"the views do not fit the rotation axis at {given}, but one at {better:.1f}"
            )
            return _applied(probe, stated, kept, given)._replace(complaint=complaint)
    elif not is_settled:
        best = best._replace(center=stated.center)
    is_gross = outcome(best).loss > _GROSS_LOSS and outcome(best).misfit > _GROSS_MISFIT
    return _applied(probe, stated, best, given)._replace(
        is_settled=is_settled or bool(given), complaint=_NO_FIT if is_gross else None
    )


def _with_sense(small: SmallScan) -> tuple[SmallScan, Setup]:
    """Try the other sense of rotation. For a plate that comes to the other lean, and a mirror."""
    given, lean = small.given, small.given.beam.lamino_angle
    other = given._replace(beam=replace(given.beam, lamino_angle=-lean), sense=1 if lean else -1)
    given, other = (own._replace(center=_center_of(small, own)) for own in (given, other))
    small = replace(small, given=given)
    first, second = (small.outcome(within_detector(small, own)).loss for own in (given, other))
    return small, other if second < min(_BETTER * first, _GROSS_LOSS) else given


def _center_of(small: SmallScan, setup: Setup) -> float:
    """Summed along its columns, a view is nearly that of a flat fan or a parallel beam."""
    views, theta, center = small.profile, setup.sense * small.theta, setup.center
    distance = setup.beam.source_distance
    for _ in range(2 if distance else 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the views are far apart
            rebinned: tuple[np.ndarray, np.ndarray] = views, theta
            if distance > views.shape[1]:
                rebinned = fan_to_parallel(views, theta, distance, center, every_ray=True)
        found = find_axis(*rebinned)
        center = round(found.center, 2) if math.isfinite(found.error) else center
    return center


def _improved(
    start: Setup, moved: Callable[[Setup, float], Setup], outcome: Callable[[Setup], Outcome]
) -> tuple[Setup, bool]:
    """Walk downhill, and end on a parabola. Say if the views hold the value there."""

    def loss(by: float) -> float:
        return outcome(moved(start, by)).loss

    at, is_held = 0.0, False
    for step in _STEPS:
        for _ in range(_MOST_STEPS):
            if (lowest := min((at, at - step, at + step), key=loss)) == at:
                break
            at = lowest
        below, middle, above = map(loss, (at - step, at, at + step))
        if (bend := below - 2 * middle + above) <= 0 or middle > min(below, above):
            break
        is_held |= middle < _BETTER * max(below, above)
        shift = (below - above) / (2 * bend)
        if middle - bend * shift**2 / 2 >= _BETTER * loss(0):
            return start, is_held
        at += step * shift
    return moved(start, at) if is_held and loss(at) < _BETTER * loss(0) else start, is_held


def _applied(probe: Probe, stated: Setup, best: Setup, given: AxisLine | None) -> FoundGeometry:
    known, remedies = probe.reader.corrections, []
    assert known.beam is not None
    if best.center != stated.center:
        probe = probe.about(probe.axis.moved((best.center - stated.center) * probe.source.factor))
        remedies += [f"moving the rotation axis from {given} to {probe.axis}"] * bool(given)
    if (lean := round(best.beam.lamino_angle, 5)) != round(known.beam.lamino_angle, 5):
        probe = probe.corrected(beam=replace(known.beam, lamino_angle=lean))
        remedies.append(
            f"taking the axis to lean by {math.degrees(lean):.2f} degrees, not by "
            f"{math.degrees(known.beam.lamino_angle):.2f}"
        )
    if best.sense < 0:
        probe = probe.corrected(angle_factor=-1.0)
        remedies.append("negating the angles, as the stage turned the other way")
    return FoundGeometry(probe, True, None, tuple(remedies))
