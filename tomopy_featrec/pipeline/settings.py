"""The settings that are stored with a volume, and the check that a resumed run has the same."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from .._version import __version__
from ..arguments.options import Options
from .axis_line import AxisLine
from .feed import Feed
from .job import Job
from .outputs import MeshRequest, Output

_NO_EFFECT_ON_RESULT = ("ncore", "memory_gb", "progress", "callback", "record", "has_start")


def requested(
    feed: Feed, center: Any, options: Options, mesh: MeshRequest | None
) -> dict[str, Any]:
    """Return what the user asked for, as it reads back from JSON."""
    scan = feed.scan
    stacks = {"projections": scan.projections, "flats": scan.flats, "darks": scan.darks}
    settings = {
        "version": __version__,
        "rotation_axis": center if center is None else AxisLine.given(center, feed),
        **_fields(options),
        **_fields(feed.preparation),
        "mesh": mesh and {"file": mesh.path.name, "low": mesh.low, "high": mesh.high},
        "input": {
            **{role: stack and stack.source.name for role, stack in stacks.items()},
            "shape": feed.saved_shape,
            "fingerprint": feed.fingerprint(),
            "theta": scan.theta,
        },
    }
    return json.loads(json.dumps(settings, default=_plain))


def chosen(job: Job, outputs: dict[str, Output]) -> dict[str, Any]:
    """Return what defaults and the data have decided."""
    found = {"input_kind": job.feed.kind, "rotation_axis": job.axis}
    if job.feed.voxel_size:
        found["voxel_size_um"] = job.feed.voxel_size
    if job.feed.shifts.size:
        found["shifts"] = (job.feed.shifts * job.feed.factor).tolist()
    return {"features": {name: asdict(output) for name, output in outputs.items()}, "chosen": found}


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
    names = [field.name for field in fields(choices) if field.name not in _NO_EFFECT_ON_RESULT]
    return {name: getattr(choices, name) for name in names}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
