"""Reconstruct one row with several axes, weights or sigmas, and draw them side by side."""

import argparse
import logging
from pathlib import Path

import numpy as np

from ..arguments.options import OF_METHODS, Options
from ..pipeline.axis_line import AxisLine
from ..pipeline.axis_search import find_axis_line
from ..pipeline.geometry import settled_geometry
from ..pipeline.outputs import outputs_of
from ..pipeline.panels import panels_of
from ..pipeline.probe import ScanProbe
from ..pipeline.reader import ScanReader
from ..pipeline.selection import Selection
from ..scans import Scan
from ..volumes.draft import check_free
from ..volumes.pictures import Extras, contact_sheet
from . import flags

_FLAG_OF = {"axis": "--rotation-axis", "weight": "--strength", "sigma": "--sigma"}
_USUAL_VALUES = {"weight": [0.25, 0.5, 1, 2, 4, 8], "sigma": [0.7, 1, 1.5, 2, 3, 4]}

log = logging.getLogger(__name__)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, "a .png file; try-axis.png and so on by default")
    parser.add_argument(
        "--vary", choices=_FLAG_OF, default="axis", help="what to vary; the axis by default"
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
    probe, selection = ScanProbe.of(reader, options), reader.selection
    picture = Path(arguments.output or f"try-{vary}.png")
    if picture.suffix.lower() != ".png":
        raise ValueError(f"the contact sheet is a PNG, so end --output in .png, not {picture.name}")
    check_free([picture], selection.files, overwrite=arguments.overwrite)
    if len(outputs_of(options)) > 1:
        raise ValueError("try draws one feature; give several sigmas as --vary sigma --values ...")
    row = _slice_at(arguments.row, selection)
    center = flags.center_of(arguments)

    if vary == "axis":
        probe, axis, is_sure = _first_guess(center, probe)
        values = arguments.values or _axes_around(axis, is_sure, selection, row)
        trials = [(AxisLine.given(value, selection), options) for value in values]
    else:
        probe, axis = settled_geometry(center, probe)
        values = arguments.values or _USUAL_VALUES[vary]
        name = _FLAG_OF[vary].removeprefix("--")
        trials = [(axis, Options.from_keywords(given | {name: value})) for value in values]
    plain = {name: value for name, value in given.items() if name not in OF_METHODS}
    trials.append((axis, Options.from_keywords(plain | {"method": "fbp"})))
    labels = [f"{_FLAG_OF[vary]} {value:g}" for value in values]
    labels.append(f"FBP, axis {axis.centers(selection, row)[0] * selection.factor:g}")
    panels = list(zip(labels, panels_of(probe, trials, row), strict=True))

    title = (
        f"{selection.scan.path.name}, row {selection.rows[row.start]}, {min(outputs_of(options))}"
    )
    picture.parent.mkdir(parents=True, exist_ok=True)
    extras = Extras(selection.voxel_size[-1] if selection.voxel_size else None)
    picture.write_bytes(contact_sheet(panels, title, extras, one_scale=vary != "sigma"))
    print(f"contact sheet: {picture}")


def _slice_at(row: int | None, selection: Selection) -> range:
    rows = selection.rows
    index = len(rows) // 2 if row is None else (row - rows.start) // rows.step
    if not 0 <= index < len(rows):
        raise ValueError(f"--row must be from {rows[0]} to {rows[-1] + rows.step - 1}, not {row}")
    return range(index, index + 1)


def _first_guess(center: list[float] | None, probe: ScanProbe) -> tuple[ScanProbe, AxisLine, bool]:
    """Return the probe after any alignment, the axis, and whether that is more than a guess."""
    selection = probe.reader.selection
    if selection.preparation.align:
        return *settled_geometry(center, probe), True
    if center is not None:
        return probe, AxisLine.given(center, selection), True
    axis, is_settled = find_axis_line(probe)
    log.info("%s %s", "trying axes around" if is_settled else "guessing the axis", axis)
    return probe, axis, is_settled


def _axes_around(axis: AxisLine, is_sure: bool, selection: Selection, row: range) -> list[float]:
    """Return nine values around the axis: a pixel apart, or further if it is only a guess."""
    step = 1 if is_sure else max(1, selection.columns // 50)
    values = axis.centers(selection, row)[0] + step * np.arange(-4, 5)
    return (values[(values > 0) & (values < selection.columns)] * selection.factor).tolist()
