"""A scan's calibration as plain data, which can be printed, corrected, saved and loaded."""

import dataclasses
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from .._checks import unknown
from ..io.volumes.formats import is_result, read_settings
from ..preprocess.corrections import AxisLine, Corrections, Finite, Positive, Size
from ..preprocess.detector.normalise import KINDS

FORMAT = 1
_LISTED = 4  # values of a long field that are printed


@dataclass(kw_only=True, slots=True)
class VolumeEstimates:
    """What all rows of a volume share, in the data's units and in binned pixels."""

    timesteps: tuple[int, ...] = ()  # of a series, from which these were estimated
    views: int
    coverage: Size
    scale: Positive
    air: Finite
    drift: tuple[Finite, ...] = ()  # of the level of air, for each view
    truncated_ends: tuple[bool, bool]
    reach: Positive | None  # of a truncated sample
    noise: Size
    roughness: Size
    counting_depth: Finite | None
    noise_spectrum: tuple[Size, ...]
    hardening: tuple[Finite, Finite]
    contrast: Positive  # over the scale
    relative_noise: Size
    blur_variance: Size
    sign: Literal[-1, 0, 1]
    level_is_known: bool
    heights: tuple[Finite, Finite] | None = None  # of a plate, above the detector's middle


@dataclass(kw_only=True, slots=True)
class Calibration(Corrections):
    """All that has been decided about a scan, as `calibrate` returns it.

    Print it, assign to its fields, `save` it, and pass it or its file to any entry point as
    ``calibration``. Lengths are unbinned pixels. If you change ``input_kind`` or ``paganin``, the
    fields from ``weight_factor`` on are estimated again, as they depend on those.

    Attributes
    ----------
    views : ViewTable
        A row for each view, with its ``angle`` and how far it is shifted ``down`` and ``right``.
    angle_factor : float
        Multiplies those angles, if their range, their unit or their sense is wrong.
    center : float or tuple of float
        The centre of rotation halfway down the detector, or that of each row.
    tilt : float
        By how much the centre rises from the detector's first row to its last.
    is_rolled : bool
        Whether the tilt is a roll of the detector, so that the frames are turned back.
    input_kind : {"line-integrals", "transmission", "counts"}
        What the values are.
    saturation, gap_marker, dark_noise : float or None
        The counts by which lost rays are recognised.
    dark_level : float
        The counts that are subtracted in place of darks, if the scan has none.
    flats_spectrum : tuple of float or None
        The shape of the noise's spectrum, if flat fields have shown it.
    exposure_angle, paganin : float
        As for `reconstruct`.
    beam : Beam or None
        Its ``lamino_angle`` and ``source_distance``, unless it is parallel and square to the axis.
    shape : (int, int, int)
        The views, rows and columns of the scan.
    binning : int
        As for the command.
    grid : int
        The default width of a slice in binned pixels. For a half acquisition it holds the sample.
    is_one_sample : bool
        False if the rows are unrelated sinograms. Each then gets its own weight and thresholds.
    weight_factor : float or None
        Multiplies the regularisation weight that the noise calls for.
    edge_height, edge_errors : float or None
        The step in the density at the sample's usual edge, and the step that the errors of a map
        can fake. They set the lowest default threshold of any slice.
    edge_thresholds : dict
        The default ``high`` or ``threshold`` of each edge map that was asked for, by its feature
        and sigma. Halves of the views have given it. With None, each slice's map alone decides.
    has_one_sign : bool
        Whether line integrals of the other sign than the sample's can only be errors.
    volumes : tuple
        With ``ndim=3``, the noise, contrast and so on that all rows share. A time series has an
        item for each window of steps.
    warning : str or None
        Why the views do not fit this geometry, if they do not.
    """

    shape: tuple[int, int, int]
    binning: int = 0
    grid: int
    is_one_sample: bool = True
    weight_factor: Positive | None = None
    edge_height: Size | None = None
    edge_errors: Size | None = None
    edge_thresholds: dict[str, Size | None] = field(default_factory=dict)
    has_one_sign: bool = False
    volumes: tuple[VolumeEstimates, ...] = ()
    warning: str | None = None
    # What the findings rest on, so that a correction by the user does not leave stale ones.
    found_with: dict[str, Any] = field(default_factory=dict, repr=False)

    def replace(self, **changes: Any) -> "Calibration":
        """Return a checked copy with these fields changed."""
        _check_names(changes)
        return Calibration.from_dict(dataclasses.replace(self, **changes).to_dict())

    def of_rows(self, rows: range) -> "Calibration":
        """Return the calibration of a scan that has only these of the detector's rows."""
        views, count, columns = self.shape
        if not (rows and rows[0] >= 0 and rows[-1] < count and rows.step > 0):
            raise ValueError(f"the calibration has the rows 0 to {count - 1}, not {rows}")
        if self.beam and not self.beam.is_flat and len(rows) < count:
            raise ValueError("the calibration is for rays that cross rows, and needs all of them")
        centers = self.axis.at(np.array(rows), count)
        axis = (
            AxisLine(tuple(centers)) if self.axis.is_by_row else AxisLine.between(*centers[[0, -1]])
        )
        found_with = self.found_with | {"axis": list(axis.ends)} if self.is_as_checked else {}
        return self.replace(
            shape=(views, len(rows), columns),
            found_with=self.found_with | found_with,
            **axis._asdict(),
        )

    @property
    def is_as_checked(self) -> bool:
        """Whether the axis is still the one that ``warning`` is about."""
        return self.found_with.get("axis") == list(self.axis.ends)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON holds them."""
        fields = json.loads(json.dumps(dataclasses.asdict(self), default=_plain))
        return {"featrec_calibration": FORMAT, **fields}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Calibration":
        """Return what `to_dict` has given, or raise an error that names a wrong field."""
        fields = dict(stored)
        if (version := fields.pop("featrec_calibration", None)) != FORMAT:
            raise ValueError(
                f"this calibration has the format version {version}; update tomopy_featrec"
                if version
                else "this is no calibration; make one with calibrate or `featrec info --output`"
            )
        _check_names(fields)
        try:
            made = msgspec.convert(fields, cls)
        except msgspec.ValidationError as error:
            raise ValueError(f"the calibration has a wrong field: {error}; correct it") from None
        views, rows, columns = made.shape
        if made.input_kind not in KINDS:
            raise ValueError(unknown("input_kind", made.input_kind, KINDS))
        if np.size(made.center) not in (1, rows) or len(made.views) != views or made.grid < 1:
            raise ValueError(
                f"the calibration needs one center or {rows}, a table of {views} views, and a grid "
                "of 1 or more; correct it"
            )
        if not made.angle_factor:
            raise ValueError("the calibration's angle_factor is 0; correct it")
        if np.max(made.center) > columns:
            raise ValueError(f"the calibration's center is off the detector's {columns} columns")
        return made

    def save(self, path: str | os.PathLike) -> None:
        """Write a JSON file, with a line for each field."""
        checked = self.replace().to_dict()
        lines = (f"  {json.dumps(name)}: {json.dumps(own)}" for name, own in checked.items())
        Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Calibration":
        """Read a file that `save` has written, or the calibration that a result has stored."""
        path = Path(path)
        if path.suffix.lower() != ".json" and is_result(path):
            return cls.from_dict(read_settings(path).get("calibration") or {})
        try:
            return cls.from_dict(dict(json.loads(path.read_bytes())))
        except (ValueError, TypeError) as error:
            raise ValueError(f"cannot read the calibration in {path}: {error}") from None

    @classmethod
    def given(cls, calibration: Any) -> "Calibration | None":
        """Return a checked copy of the option ``calibration``, which may name a file."""
        if calibration is None or isinstance(calibration, cls):
            return calibration and calibration.replace()
        return cls.load(calibration)

    def __str__(self) -> str:
        names = [own.name for own in dataclasses.fields(self) if own.repr]
        return "\n".join(f"{name:<16}{_text(getattr(self, name))}" for name in names)


def _check_names(given: dict[str, Any]) -> None:
    names = [own.name for own in dataclasses.fields(Calibration)]
    for name in given.keys() - set(names):
        raise ValueError(unknown("field of a calibration", name, names))


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _text(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        filled = ((own.name, getattr(value, own.name)) for own in dataclasses.fields(value))
        return ", ".join(f"{name}={_text(own)}" for name, own in filled if own != ())
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_text(own)}" for name, own in value.items()) or "None"
    if isinstance(value, tuple | list | np.ndarray):
        shown = [
            *map(_text, value[:_LISTED]),
            *[f"... {len(value)} in all"] * (len(value) > _LISTED),
        ]
        return f"({', '.join(shown)})"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
