"""The settings that are stored with a volume, and the check that a resumed run has the same."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..._version import __version__
from ...calibration.data import Calibration
from ...calibration.windows import Series
from ...io.scans.scan import Scan
from ...methods.options.options import Options
from ...preprocess.corrections import AxisLine
from ...preprocess.source import Source
from ...run.job import Job
from ...run.reports import PlanEntry
from .outputs import MeshRequest, Output

# These are not stored. memory_gb can move the seams of a volume, so the plan records those.
_MAY_CHANGE_ON_RESUME = (
    "ncore",
    "device",
    "memory_gb",
    "progress",
    "callback",
    "record",
    "has_start",
    "vectors",
)
_ENTRY_BYTES = 600  # more than the text of one solve's plan can take


def requested(
    source: Source, axis: AxisLine | None, options: Options, mesh: MeshRequest | None
) -> dict[str, Any]:
    """Return what the user asked for, as it reads back from JSON."""
    scan, given = source.scan, Calibration.given(options.calibration)
    stacks = {"projections": scan.projections, "flats": scan.flats, "darks": scan.darks}
    settings = {
        "version": __version__,
        "rotation_axis": axis and axis.ends,
        **_fields(options),
        **_fields(source.preparation),
        "given_calibration": given and zlib.crc32(json.dumps(given.to_dict()).encode()),
        "mesh": mesh and {"file": mesh.path.name, "low": mesh.low, "high": mesh.high},
        "input": {
            **{role: stack and stack.source.name for role, stack in stacks.items()},
            "shape": source.saved_shape,
            "fingerprint": source.fingerprint(),
            "theta": scan.theta,
        },
    }
    del settings["calibration"]  # that key is for the one that is used
    return json.loads(json.dumps(settings, default=_plain))


def chosen(job: Job, outputs: dict[str, Output]) -> dict[str, Any]:
    """Return what defaults and the data have decided about the whole scan."""
    source, known = job.source, job.calibration
    shifts = known.views.shifts
    diverges = known.beam and known.beam.diverges
    optional = {
        # In a divergent beam, a file's size may be that on the detector.
        "voxel_size_um": (source.preparation.pixel_size or not diverges) and source.voxel_size,
        "exposure_angle": known.exposure_angle,
        "paganin": known.paganin,
        "roll_degrees": job.reader.roll,
        "timesteps": job.series and _described(job.series, source.scan),
        "shifts": shifts.any() and shifts.tolist(),
    }
    found = {"input_kind": known.input_kind, "rotation_axis": known.axis.ends}
    return {
        "features": {name: asdict(output) for name, output in outputs.items()},
        "chosen": found | {name: value for name, value in optional.items() if value},
        "calibration": known.to_dict(),
    }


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


def _described(series: Series, scan: Scan) -> dict[str, Any]:
    """Return what is stored about the steps of a scan of the chosen views."""
    stored: dict[str, Any] = {"views": series.counts, "window": series.size}
    if (times := _times_of_views(scan)) is not None:
        steps = map(series.views_of, range(len(series.counts)))
        stored["seconds"] = [float(np.mean(times[views] - times[0])) for views in steps]
    return stored


def _times_of_views(scan: Scan) -> np.ndarray | None:
    """Take the frames' time stamps, or else their period, or else the speed of the stage."""
    stated = scan.acquisition
    if scan.times is not None:
        return scan.times
    if stated.period:
        return scan.projections.frames * stated.period
    if stated.speed:
        steps = np.diff(scan.theta)
        turned = steps * np.sign(np.median(steps))
        turned[turned < 0] %= 2 * np.pi  # the angles may begin again in each turn
        return np.rad2deg(np.append(0, turned.cumsum())) / stated.speed
    return None
