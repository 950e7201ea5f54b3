"""Reconstruct one row with several axes, weights, sigmas, view counts or Paganin filters."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._checks import number
from ..arguments.options import OF_METHODS, Options
from ..inspection.axis_scan import scan_axis
from ..inspection.trials import COARSE, Trial
from ..phase.choice import checked_length
from ..pipeline.axis_line import AxisLine
from ..pipeline.exposure import stated_exposure, with_exposure
from ..pipeline.geometry import find_geometry, settled_geometry
from ..pipeline.outputs import outputs_of
from ..pipeline.panels import Setting, panels_of
from ..pipeline.phase_length import found_length, states_phase, with_retrieval
from ..pipeline.probe import ScanProbe
from ..pipeline.reader import ScanReader
from ..pipeline.selection import Selection
from ..pipeline.series import series_of
from ..scans import Scan
from ..sinogram.angles import is_full_turn
from ..volumes.draft import check_free
from ..volumes.pictures import Extras, contact_sheet, labelled
from . import flags

_LABELS = {
    "axis": "--rotation-axis {:g}",
    "weight": "--strength {:g}",
    "sigma": "--sigma {:g}",
    "views": "{} views",
    "paganin": "--paganin {:g}",
}
_USUAL_VALUES = {"weight": [0.25, 0.5, 1, 2, 4, 8], "sigma": [0.7, 1, 1.5, 2, 3, 4]}
_FEWER_VIEWS, _FEWEST_VIEWS = (1.5, 2, 3, 4, 6, 8, 12), 6  # the divisors to try, and a limit
# Lengths of Paganin's filter: factors on a likely one, and pixels where there is none.
_NEARBY_LENGTHS, _USUAL_LENGTHS = (0, 0.5, 0.7, 0.85, 1, 1.2, 1.5), (0, 1.5, 2.5, 4, 6, 9, 14)
_AXES = 9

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
    with flags.sampled_scan(arguments) as scan:
        _try(scan, arguments)


def _try(scan: Scan, arguments: argparse.Namespace) -> None:
    vary, given = arguments.vary, {**flags.options_of(arguments), "progress": False}
    options = Options(**given)
    reader = ScanReader(scan, flags.preparation_of(arguments), options.mends)
    selection, series = reader.selection, series_of(reader.selection, options)
    if series and vary == "views":
        raise ValueError("--vary views needs a still sample; change --views-per-timestep instead")
    if series:  # the middle step by default
        series = replace(series, timestep=series.wanted[len(series.wanted) // 2])
        given["timestep"] = series.timestep
        options = Options.from_keywords(given)
    probe = ScanProbe.of(reader, options, series)
    picture = Path(arguments.output or f"try-{vary}.png")
    if picture.suffix.lower() != ".png":
        raise ValueError(f"the contact sheet is a PNG, so end --output in .png, not {picture.name}")
    check_free([picture], selection.files, overwrite=arguments.overwrite)
    if len(outputs_of(options)) > 1:
        raise ValueError("try draws one feature; give several sigmas as --vary sigma --values ...")
    row = _slice_at(arguments.row, selection)
    center = flags.center_of(arguments)
    if vary == "paganin" and not states_phase(selection.preparation, options.paganin):
        options = replace(options, paganin=found_length(probe) or 0.0)
    exposure, probe = stated_exposure(selection, options), with_retrieval(probe, options.paganin)

    if vary == "axis":
        probe, axis, is_sure = _first_guess(center, probe)
        values = arguments.values or _axes_in_doubt(probe, axis, is_sure, row)
        probe = probe.with_physics(exposure.angle * (not exposure.is_guess), probe.reader.paganin)
        trials = [Setting(AxisLine.given(value, selection), options) for value in values]
    else:
        probe, axis, *_ = settled_geometry(center, probe)
        probe = with_exposure(probe, axis, exposure)
        if vary == "paganin":
            values = _lengths(arguments.values, probe.reader)
            trials = [Setting(axis, options, paganin=length) for length in values]
        elif vary == "views":
            values = _view_counts(arguments.values, selection.theta)
            trials = [Setting(axis, options, count) for count in values]
        else:
            values, name = arguments.values or _USUAL_VALUES[vary], _LABELS[vary].split()[0][2:]
            trials = [Setting(axis, Options.from_keywords(given | {name: v})) for v in values]
    plain = {name: value for name, value in given.items() if name not in OF_METHODS}
    trials.append(Setting(axis, Options.from_keywords(plain | {"method": "fbp"})))
    labels = [_LABELS[vary].format(value) for value in values]
    labels.append(f"FBP, axis {axis.centers(selection, row)[0] * selection.factor:g}")
    window = series.windows[0] if series else None
    solved = zip(labels, panels_of(probe, trials, row, window), strict=True)
    panels = [(labelled(label, error), image) for label, (image, error) in solved]
    if vary == "views":
        print(*(label for label, _ in panels[:-1]), sep="\n")

    title = (
        f"{selection.scan.path.name}, row {selection.rows[row.start]}, {min(outputs_of(options))}"
    )
    title += f", time step {series.timestep}" if series else ""
    picture.parent.mkdir(parents=True, exist_ok=True)
    extras = Extras(selection.voxel_size[-1] if selection.voxel_size else None)
    picture.write_bytes(
        contact_sheet(panels, title, extras, one_scale=vary not in ("sigma", "paganin"))
    )
    print(f"contact sheet: {picture}")


def _slice_at(row: int | None, selection: Selection) -> range:
    rows = selection.rows
    index = len(rows) // 2 if row is None else (row - rows.start) // rows.step
    if not 0 <= index < len(rows):
        raise ValueError(f"--row must be from {rows[0]} to {rows[-1] + rows.step - 1}, not {row}")
    return range(index, index + 1)


def _first_guess(center: list[float] | None, probe: ScanProbe) -> tuple[ScanProbe, AxisLine, bool]:
    """Return the probe after any alignment, the axis, and whether that is more than a guess."""
    probe, axis, is_settled, complaint = find_geometry(center, probe)
    is_sure = is_settled and not complaint
    log.info("%s %s", "trying axes around" if is_sure else "guessing the axis", axis)
    return probe, axis, is_sure


def _axes_in_doubt(probe: ScanProbe, axis: AxisLine, is_sure: bool, row: range) -> list[float]:
    """Return nine values around the axis: a pixel apart, or across all that is in doubt."""
    selection, (center,) = probe.reader.selection, axis.centers(probe.reader.selection, row)
    left, right = center - _AXES // 2, center + _AXES // 2
    if not is_sure:
        trial = Trial.of(probe.sinogram(row.start, center), *COARSE)
        doubt = np.array(scan_axis(trial)) * trial.factor
        left, right = min(left, doubt.min()), max(right, doubt.max())
        log.info(
            "the views leave it in doubt from %.0f to %.0f",
            *np.array([left, right]) * selection.factor,
        )
    values = np.linspace(left, right, _AXES)
    return (
        (values[(values > 0) & (values < selection.columns)] * selection.factor).round(2).tolist()
    )


def _lengths(given: list[float] | None, reader: ScanReader) -> list[float]:
    columns = reader.selection.saved_shape[2]
    if given:
        return [checked_length(number("paganin", own, zero=True), columns) for own in given]
    nearby = [round(factor * reader.paganin, 2) for factor in _NEARBY_LENGTHS]
    return [own for own in (nearby if reader.paganin else _USUAL_LENGTHS) if own <= columns / 2]


def _view_counts(given: list[float] | None, theta: np.ndarray) -> list[int]:
    """Return the counts to try. Those of a full turn are odd, so that no two views are opposite."""
    if given is None:
        counts = theta.size / np.array(_FEWER_VIEWS)
        counts = counts[counts >= _FEWEST_VIEWS].astype(int) | is_full_turn(theta)
        return [theta.size, *dict.fromkeys(counts.tolist())]
    if not all(count == int(count) and 2 <= count <= theta.size for count in given):
        raise ValueError(f"--vary views takes whole numbers of views from 2 to {theta.size}")
    return [int(count) for count in given]
