"""The settings that are stored with a volume, and the check that a resumed run has the same."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from .._version import __version__
from ..arguments.options import Options
from ..engine.reports import PlanEntry
from ..engine.windows import Series
from .axis_line import AxisLine
from .outputs import MeshRequest, Output
from .reader import ScanReader
from .selection import Selection
from .series import described
from .source import ScanSinograms

# These are not stored. memory_gb can move the seams of a volume, so the plan records those.
_MAY_CHANGE_ON_RESUME = ("ncore", "memory_gb", "progress", "callback", "record", "has_start")
_ENTRY_BYTES = 600  # more than the text of one solve's plan can take


def requested(
    selection: Selection, center: Any, options: Options, mesh: MeshRequest | None
) -> dict[str, Any]:
    """Return what the user asked for, as it reads back from JSON."""
    scan = selection.scan
    stacks = {"projections": scan.projections, "flats": scan.flats, "darks": scan.darks}
    settings = {
        "version": __version__,
        "rotation_axis": center if center is None else AxisLine.given(center, selection),
        **_fields(options),
        **_fields(selection.preparation),
        "mesh": mesh and {"file": mesh.path.name, "low": mesh.low, "high": mesh.high},
        "input": {
            **{role: stack and stack.source.name for role, stack in stacks.items()},
            "shape": selection.saved_shape,
            "fingerprint": selection.fingerprint(),
            "theta": scan.theta,
        },
    }
    return json.loads(json.dumps(settings, default=_plain))


def chosen(
    source: ScanSinograms, outputs: dict[str, Output], series: Series | None
) -> dict[str, Any]:
    """Return what defaults and the data have decided about the whole scan."""
    reader, selection = source.reader, source.reader.selection
    found: dict[str, Any] = {"input_kind": reader.kind, "rotation_axis": source.axis}
    if selection.voxel_size:
        found["voxel_size_um"] = selection.voxel_size
    if reader.exposure_angle:
        found["exposure_angle"] = reader.exposure_angle
    if reader.paganin:
        found["paganin"] = reader.paganin
    if reader.roll:
        found["roll_degrees"] = reader.roll
    if series:
        found["timesteps"] = described(series, reader.all_views.scan)
    if reader.shifts.size:
        found["shifts"] = (reader.shifts * selection.factor).tolist()
    return {"features": {name: asdict(output) for name, output in outputs.items()}, "chosen": found}


def stored_geometry(settings: dict[str, Any], reader: ScanReader) -> tuple[AxisLine, ScanReader]:
    """Return the axis that ``chosen`` has stored, and a reader with all else that it has."""
    found = settings["chosen"]
    axis, shifts = AxisLine(*found["rotation_axis"]), np.reshape(found.get("shifts", []), (-1, 2))
    reader = reader.with_physics(found.get("exposure_angle", 0.0), found.get("paganin", 0.0))
    reader = reader.aligned(shifts / reader.selection.factor)
    return axis, reader.turned(axis) if "roll_degrees" in found else reader


def plan_columns(entries: Sequence[PlanEntry]) -> dict[str, list]:
    """Return the plan as a list for each field, with an item for each solve."""
    return {name: [getattr(entry, name) for entry in entries] for name in PlanEntry._fields}


def room_for_plan(options: Options, slices: int) -> int:
    """Return the bytes that the plan can take. No slice has more solves than kernels."""
    return _ENTRY_BYTES * slices * sum(len(own.feature.kernels) for own in options.requests)


def check_unchanged(earlier: dict[str, Any], now: dict[str, Any]) -> None:
    changes = [
        "the scan, its angles or its mask"
        if name == "input"
        else f"{name} (was {earlier.get(name)}, is {value})"
        for name, value in now.items()
        if earlier.get(name) != value
    ]
    if changes:
        raise ValueError(
            f"cannot resume, since this has changed: {'; '.join(changes)}. "
            "Restore it, or give --overwrite instead of --resume to start again"
        )


def _fields(choices: Any) -> dict[str, Any]:
    names = [field.name for field in fields(choices) if field.name not in _MAY_CHANGE_ON_RESUME]
    return {name: getattr(choices, name) for name in names}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
