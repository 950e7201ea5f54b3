"""Reconstruct one row with several axes, leans, weights, sigmas, view counts or Paganin filters."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._checks import number
from ..angles import is_full_turn
from ..beams import MOST_LEAN
from ..calibration.data import Calibration
from ..calibration.geometry.axis_scan import scan_axis
from ..calibration.geometry.settling import FoundGeometry
from ..calibration.geometry.trials import COARSE, Trial
from ..calibration.phase_length import found_length, stated_length
from ..calibration.probe import Probe
from ..calibration.scan import calibrate, concluded, examined, probe_of
from ..calibration.windows import Series
from ..hosts.files.outputs import outputs_of
from ..io.scans.scan import Scan
from ..io.volumes.draft import check_free
from ..io.volumes.pictures import Extras, contact_sheet, labelled
from ..machine.blas import one_blas_thread
from ..machine.team import Team
from ..methods.options.options import OF_METHODS, Options
from ..methods.options.physics import checked_lean
from ..preprocess.corrections import AxisLine
from ..preprocess.phase.choice import checked_length
from ..preprocess.source import Source
from ..run.context import RunContext
from . import flags
from .panels import Setting, panels_of

_LABELS = {
    "axis": "--rotation-axis {:g}",
    "weight": "--strength {:g}",
    "sigma": "--sigma {:g}",
    "views": "{} views",
    "paganin": "--paganin {:g}",
    "lamino-angle": "--lamino-angle {:g}",
}
_USUAL_VALUES = {"weight": [0.25, 0.5, 1, 2, 4, 8], "sigma": [0.7, 1, 1.5, 2, 3, 4]}
_FEWER_VIEWS, _FEWEST_VIEWS = (1.5, 2, 3, 4, 6, 8, 12), 6  # the divisors to try, and a limit
# Lengths of Paganin's filter: factors on a likely one, and pixels where there is none.
_NEARBY_LENGTHS, _USUAL_LENGTHS = (0, 0.5, 0.7, 0.85, 1, 1.2, 1.5), (0, 1.5, 2.5, 4, 6, 9, 14)
_AXES, _NEARBY_LEANS = 9, (-2, -1, -0.5, 0, 0.5, 1, 2)  # degrees

log = logging.getLogger(__name__)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, "a .png file; try-axis.png and so on by default")
    parser.add_argument(
        "--vary", choices=_LABELS, default="axis", help="what to vary; the axis by default"
    )
    parser.add_argument("--values", type=float, nargs="+", help="the values to try")
    parser.add_argument("--row", type=int, help="the detector row; the middle one by default")
    flags.add_scan_flags(parser)
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    with flags.sampled_scan(arguments) as scan, one_blas_thread():
        _try(scan, arguments)


def _try(scan: Scan, arguments: argparse.Namespace) -> None:
    vary, given = arguments.vary, {**flags.options_of(arguments), "progress": False}
    options = Options(**given)
    source = Source(scan, flags.preparation_of(arguments))
    series = Series.of(options, source)
    if series and vary == "views":
        raise ValueError("--vary views needs a still sample; change --views-per-timestep instead")
    if vary == "lamino-angle" and not options.lamino_angle:
        raise ValueError("--vary lamino-angle needs a first guess; give it as --lamino-angle")
    if series:  # the middle step by default
        series = replace(series, timestep=series.wanted[len(series.wanted) // 2])
        given["timestep"] = series.timestep
        options = Options.from_keywords(given)
    picture = Path(arguments.output or f"try-{vary}.png")
    if picture.suffix.lower() != ".png":
        raise ValueError(f"the contact sheet is a PNG, so end --output in .png, not {picture.name}")
    check_free([picture], source.files, overwrite=arguments.overwrite)
    if len(outputs_of(options)) > 1:
        raise ValueError("try draws one feature; give several sigmas as --vary sigma --values ...")
    row = _slice_at(arguments.row, source)
    axis, values = flags.axis_of(arguments, source), arguments.values
    with RunContext.of(options).team() as team:
        if vary == "paganin" and stated_length(source, options.paganin) is None:
            found = None if options.calibration else found_length(probe_of(source, options, team))
            options = replace(options, paganin=None if options.calibration else found or 0.0)
        if vary == "axis":
            known, values = _first_guess(source, options, axis, values, row, team)
        else:
            known = calibrate(source, options, axis, team)
    if vary == "axis":
        trials = [Setting(options, AxisLine.of_flag(value, source)) for value in values]
    elif vary == "paganin":
        values = _lengths(values, known)
        trials = [Setting(options, paganin=length) for length in values]
    elif vary == "lamino-angle":
        values = values or _leans(known)
        trials = [Setting(options, lean=checked_lean(vary, np.deg2rad(own))) for own in values]
    elif vary == "views":
        values = _view_counts(values, source.theta)
        trials = [Setting(options, most_views=count) for count in values]
    else:
        values, name = values or _USUAL_VALUES[vary], _LABELS[vary].split()[0][2:]
        trials = [Setting(Options.from_keywords(given | {name: value})) for value in values]
    labels = [_LABELS[vary].format(value) for value in values]
    if not known.beam:
        plain = {name: value for name, value in given.items() if name not in OF_METHODS}
        trials.append(Setting(Options.from_keywords(plain | {"method": "fbp"})))
        labels.append(f"FBP, axis {known.axis.centers(source, row)[0] * source.factor:g}")
    solved = zip(labels, panels_of(source, known, trials, row), strict=True)
    panels = [(labelled(label, error), image) for label, (image, error) in solved]
    if vary == "views":
        print(*(label for label, _ in panels[: len(values)]), sep="\n")

    title = f"{source.scan.path.name}, row {source.rows[row.start]}, {min(outputs_of(options))}"
    title += f", time step {series.timestep}" if series else ""
    picture.parent.mkdir(parents=True, exist_ok=True)
    extras = Extras(source.voxel_size[-1] if source.voxel_size else None)
    picture.write_bytes(
        contact_sheet(panels, title, extras, one_scale=vary not in ("sigma", "paganin"))
    )
    print(f"contact sheet: {picture}")


def _slice_at(row: int | None, source: Source) -> range:
    rows = source.rows
    index = len(rows) // 2 if row is None else (row - rows.start) // rows.step
    if not 0 <= index < len(rows):
        raise ValueError(f"--row must be from {rows[0]} to {rows[-1] + rows.step - 1}, not {row}")
    return range(index, index + 1)


def _first_guess(
    source: Source,
    options: Options,
    axis: AxisLine | None,
    values: list[float] | None,
    row: range,
    team: Team,
) -> tuple[Calibration, list[float]]:
    """Return a calibration about the likeliest axis, even if that is a guess, and those to try."""
    source.check_rows(options.ndim)
    known = options.calibration and calibrate(source, options, axis, team)
    probe = probe_of(source, options, team, known)
    found = FoundGeometry(probe, True, known.warning) if known else examined(probe, options, axis)
    is_sure = found.is_settled and not found.complaint
    log.info("%s %s", "trying axes around" if is_sure else "guessing the axis", found.probe.axis)
    return known or concluded(found, options), values or _axes_in_doubt(found.probe, is_sure, row)


def _axes_in_doubt(probe: Probe, is_sure: bool, row: range) -> list[float]:
    """Return nine values around the axis: a pixel apart, or across all that is in doubt."""
    source, (center,) = probe.source, probe.reader.centers(row)
    left, right = center - _AXES // 2, center + _AXES // 2
    if not (is_sure or probe.reader.beam):
        trial = Trial.of(probe.sinogram(row.start, center), *COARSE)
        doubt = np.array(scan_axis(trial)) * trial.factor
        left, right = min(left, doubt.min()), max(right, doubt.max())
        log.info(
            "the views leave it in doubt from %.0f to %.0f",
            *np.array([left, right]) * source.factor,
        )
    values = np.linspace(left, right, _AXES)
    return (values[(values > 0) & (values < source.columns)] * source.factor).round(2).tolist()


def _leans(known: Calibration) -> list[float]:
    assert known.beam is not None
    found = round(np.rad2deg(known.beam.lamino_angle), 1)
    return [found + more for more in _NEARBY_LEANS if abs(found + more) <= np.rad2deg(MOST_LEAN)]


def _lengths(given: list[float] | None, known: Calibration) -> list[float]:
    columns = known.shape[2]
    if given:
        return [checked_length(number("paganin", own, zero=True), columns) for own in given]
    nearby = [round(factor * known.paganin, 2) for factor in _NEARBY_LENGTHS]
    return [own for own in (nearby if known.paganin else _USUAL_LENGTHS) if own <= columns / 2]


def _view_counts(given: list[float] | None, theta: np.ndarray) -> list[int]:
    """Return the counts to try. Those of a full turn are odd, so that no two views are opposite."""
    if given is None:
        counts = theta.size / np.array(_FEWER_VIEWS)
        counts = counts[counts >= _FEWEST_VIEWS].astype(int) | is_full_turn(theta)
        return [theta.size, *dict.fromkeys(counts.tolist())]
    if not all(count == int(count) and 2 <= count <= theta.size for count in given):
        raise ValueError(f"--vary views takes whole numbers of views from 2 to {theta.size}")
    return [int(count) for count in given]
