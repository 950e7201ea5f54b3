"""The flags that the commands share, and their conversion into a scan and its options."""

import argparse
import dataclasses
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ..io.scans.opening import open_scan
from ..io.scans.scan import Scan
from ..io.scans.unpacked import unpacked
from ..methods.options.options import Options
from ..pipeline import Preparation
from ..preprocess.corrections import AxisLine
from ..preprocess.source import Source

_LISTS = {"feature", "sigma"}  # the options that take several values
_READING: dict[str, dict[str, Any]] = {
    "angles": {
        "help": "a text or .npy file, a dataset, or a range in degrees: 0:180 leaves out the end, "
        "0:360:inclusive keeps it; or 'names' for those in the files' names"
    },
    "angle_unit": {"choices": ("degrees", "radians"), "help": "overrides the unit of the angles"},
    "flats": {
        "action": "append",
        "help": "a file, folder, pattern or dataset of flat fields; may be repeated",
    },
    "darks": {"action": "append", "help": "the same for dark fields"},
    "flat_frames": {
        "metavar": "RANGES",
        "help": "which frames of the series are flats, counted from 0, as in 10:20,-10:",
    },
    "dark_frames": {"metavar": "RANGES", "help": "the same for darks"},
    "data_path": {"metavar": "PATH", "help": "the frames in any HDF5 file, or one of its entries"},
    "image_key_path": {"metavar": "PATH", "help": "which of those frames are flats and darks"},
    "sinogram_order": {"action": "store_true", "help": "the array is (rows, views, columns)"},
    "horizontal_axis": {"action": "store_true", "help": "transpose each frame as it is read"},
}


def add_scan_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCAN [flags]"
    parser.add_argument(
        "scan",
        metavar="SCAN",
        help="an HDF5, TIFF, EDF, FITS, MRC or .npy file, or a folder of images",
    )
    reading = parser.add_argument_group("reading")
    for name, details in _READING.items():
        reading.add_argument(_flag(name), **details)
    preparing = _add_fields(parser, "preparing", Preparation)
    preparing.add_argument(
        "--rotation-axis",
        type=float,
        nargs="+",
        metavar="CENTER",
        help="in unbinned pixels from the detector's left edge, or two values, at its first and "
        "last row, for a tilted axis; found from the data if left out; this is "
        "tomocupy's value plus 0.5",
    )


def add_option_flags(parser: argparse.ArgumentParser) -> None:
    _add_fields(parser, "reconstructing", Options)


def add_output_flags(parser: argparse.ArgumentParser, help: str, **details: Any) -> None:
    parser.add_argument("-o", "--output", help=help, **details)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output")


def sampled_scan(arguments: argparse.Namespace) -> AbstractContextManager[Scan]:
    """Open the scan for a command that reads scattered rows, decompressing each frame once."""
    return unpacked(scan_of(arguments), Path(tempfile.gettempdir()))


def scan_of(arguments: argparse.Namespace) -> Scan:
    return open_scan(arguments.scan, **{name: getattr(arguments, name) for name in _READING})


def preparation_of(arguments: argparse.Namespace) -> Preparation:
    return Preparation(**_given(arguments, Preparation))


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    options = _given(arguments, Options)
    for name in options.keys() & _LISTS:
        values = [value for group in options[name] for value in group]
        options[name] = values if len(values) > 1 else values[0]
    return options


def axis_of(arguments: argparse.Namespace, source: Source) -> AxisLine | None:
    center = center_of(arguments)
    return None if center is None else AxisLine.of_flag(center, source)


def center_of(arguments: argparse.Namespace) -> list[float] | None:
    # tomocupy's scripts write -1 for an axis that is not given.
    return None if arguments.rotation_axis == [-1] else arguments.rotation_axis


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_fields(parser: argparse.ArgumentParser, title: str, choices: type) -> Any:
    """Add a flag for each field of a dataclass that has "parse" in its metadata."""
    group = parser.add_argument_group(title)
    for field in dataclasses.fields(choices):
        details = dict(field.metadata)
        if "parse" in details:
            details["help"] = details["help"].replace("%", "%%")
            parse = details.pop("parse")
            if field.name in _LISTS:
                parse = _comma_separated(parse)
                details["help"] += "; several are separated by commas or spaces"
                details |= {"nargs": "+", "action": "extend"}
            details |= {"type": parse} if parse else {"action": argparse.BooleanOptionalAction}
            group.add_argument(_flag(field.name), **details)
    return group


def _comma_separated(parse: Callable[[str], Any]) -> Callable[[str], list]:
    def list_of_values(text: str) -> list:
        return [parse(part) for part in text.split(",")]

    return list_of_values


def _given(arguments: argparse.Namespace, choices: type) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(choices)]
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}
