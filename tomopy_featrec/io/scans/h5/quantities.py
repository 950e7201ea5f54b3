"""Energies, distances, times and speeds in an HDF5 file, in the units of ``Acquisition``."""

import math
import re
from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from ..acquisition import Acquisition
from ..lengths import MICROMETRES_IN
from ..limits import MOST_FRAMES
from .nodes import child, number_at, unit_of

_KEV_IN = {"kev|kiloelectron_?volts?": 1.0, "ev|electron_?volts?": 1e-3, "j|joules?": 6.241509e15}
_MILLIMETRES_IN = {pattern: factor / 1000 for pattern, factor in MICROMETRES_IN.items()}
_SECONDS_IN = {"s|sec|seconds?": 1.0, "ms|msec|milliseconds?": 1e-3, "[uµμ]s|microseconds?": 1e-6}
_PER_SECOND = " ?(/|per) ?(s|sec|second)"
_DEGREES_IN = {
    f"(°|deg|degrees?){_PER_SECOND}": 1.0,
    f"(rad|radians?){_PER_SECOND}": math.degrees(1),
    "rpm": 6.0,
}
_MOST_KEV = 1000  # no beamline reaches this, so a larger number is in eV whatever its label


def acquisition_at(
    file: h5py.File, paths: Mapping[str, Sequence[str]], distance_unit: str
) -> Acquisition:
    """Read each field from the first of its ``paths`` that has a value in a known unit."""

    def first(name: str, factors: Mapping[str, float], usual_unit: str) -> float | None:
        values = (_quantity(file, path, factors, usual_unit) for path in paths.get(name, ()))
        return next(filter(None, values), None)

    energy = first("energy", _KEV_IN, "kev")
    return Acquisition(
        energy / 1000 if energy and energy > _MOST_KEV else energy,
        first("distance", _MILLIMETRES_IN, distance_unit),
        first("exposure_time", _SECONDS_IN, "s"),
        first("period", _SECONDS_IN, "s"),
        first("speed", _DEGREES_IN, "deg/s"),
    )


def seconds_at(file: h5py.File, path: str) -> np.ndarray | None:
    """Read a list of times, if there is one in a known unit."""
    return _list_at(file, path, _SECONDS_IN, "s")


def micrometres_at(file: h5py.File, path: str) -> np.ndarray | None:
    """Read a list of positions, if there is one in a known unit."""
    return _list_at(file, path, MICROMETRES_IN, "m")


def _list_at(
    file: h5py.File, path: str, factors: Mapping[str, float], usual_unit: str
) -> np.ndarray | None:
    node = child(file, path)
    if not (isinstance(node, h5py.Dataset) and _is_list(node)):
        return None
    factor = _factor(node, factors, usual_unit)
    return node[()].ravel().astype(float) * factor if factor else None


def _is_list(node: h5py.Dataset) -> bool:
    return node.dtype.kind in "iuf" and 1 < (node.size or 0) <= MOST_FRAMES


def _factor(node: h5py.Dataset, factors: Mapping[str, float], usual_unit: str) -> float | None:
    unit = unit_of(node).lower() or usual_unit
    return next((own for pattern, own in factors.items() if re.fullmatch(pattern, unit)), None)


def _quantity(
    file: h5py.File, path: str, factors: Mapping[str, float], usual_unit: str
) -> float | None:
    """Return the magnitude. Of one value for each frame, the median is that of the views."""
    node = child(file, path)
    if not isinstance(node, h5py.Dataset):
        return None
    value = float(np.median(node[()])) if _is_list(node) else number_at(file, path)
    factor = _factor(node, factors, usual_unit)
    return abs(value) * factor if value and factor and math.isfinite(value) else None
