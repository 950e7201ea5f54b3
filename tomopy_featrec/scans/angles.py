"""The angle of each view, from a dataset, a file, a range or an array."""

import re
import warnings

import numpy as np

from . import hdf5, npy
from .angle_text import read_angle_text
from .contents import Location
from .hdf5_nodes import read_list
from .limits import check_shape

_RADIANS_IN = {r"deg(ree)?s?|°|º": np.pi / 180, r"rad(ian)?s?": 1.0, r"m(illi)?rad(ian)?s?": 1e-3}
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::(?:{_NUMBER}|(inclusive)))?")
HOW_TO_GIVE = (
    "give --angles a text file, a dataset, or a range in degrees such as 0:180 (the end left out) "
    "or 0:360:inclusive"
)


def is_range(text: str) -> bool:
    return bool(_RANGE.fullmatch(text))


def from_range(text: str, places: np.ndarray, unit: str | None) -> np.ndarray:
    """Spread ``START:STOP``, with ``:inclusive`` or ``:STEP``, over the places of the views."""
    match = _RANGE.fullmatch(text)
    assert match
    start, stop, count = float(match[1]), float(match[2]), places[-1] + 1
    step = (stop - start) / max(1, count - 1 if match[4] else count)
    if match[3]:
        step = float(match[3])
        if not step or not count - 1.5 < (stop - start) / step < count + 0.5:
            raise ValueError(f"the range {text} does not give the {count} angles of this scan")
    return _in_radians(start + step * places, unit or "degrees", f"the range {text}")


def from_file(location: Location, places: np.ndarray, total: int, unit: str | None) -> np.ndarray:
    """Read a list with one angle for each view, or for each of ``total`` frames."""
    name = ":".join(str(part) for part in location if part)
    if hdf5.recognises(location.path):
        if not location.inner:
            raise ValueError(f"name the dataset of angles, as in {location.path}:/exchange/theta")
        values, stated = read_list(location)
    elif npy.recognises(location.path):
        source = npy.NpySource(location.path)
        check_shape(name, int(np.prod(source.shape)))
        values, stated = np.array(source.mapped(), float).ravel(), ""
    else:
        values, stated = read_angle_text(location.path)
    return from_list(values, places, total, unit or stated, name)


def from_list(
    values: np.ndarray, places: np.ndarray, total: int, unit: str, name: str
) -> np.ndarray:
    if values.shape not in ((places.size,), (total,)):
        raise ValueError(f"{name} has {values.size} angles for {places.size} views; {HOW_TO_GIVE}")
    return _in_radians(values if values.size == places.size else values[places], unit, name)


def _in_radians(values: np.ndarray, unit: str, name: str) -> np.ndarray:
    values = values.astype(float)
    if not np.isfinite(values).all():
        view = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"{name} gives view {view} the angle {values[view]}; {HOW_TO_GIVE}")
    span = np.ptp(values)
    if span == 0:
        raise ValueError(f"{name} gives every view the same angle; {HOW_TO_GIVE}")
    if not unit and span < 2 * np.pi + 0.1:
        raise ValueError(
            f"{name} states no unit, and as degrees its angles span only {span:.2f}; "
            "give --angle-unit radians, or --angle-unit degrees if that is right"
        )
    spelling = (unit or "degrees").lower().strip("[](). ")
    for pattern, radians in _RADIANS_IN.items():
        if re.fullmatch(pattern, spelling):
            if span * radians < np.deg2rad(2 * np.pi + 0.1):
                warnings.warn(
                    f"{name} spans only {span:.2f} {unit}; if these are radians, give "
                    "--angle-unit radians",
                    stacklevel=2,
                )
            return values * radians
    raise ValueError(f"{name} has the unknown unit {unit!r}; give --angle-unit degrees or radians")
