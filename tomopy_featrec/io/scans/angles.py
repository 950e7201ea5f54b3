"""The angle of each view, from a dataset, a file, a range or an array."""

import logging
import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from . import npy
from .angle_text import read_angle_text
from .contents import Contents, Location
from .formats import locate
from .h5 import reader as hdf5
from .h5.nodes import read_list
from .limits import check_shape
from .sidecars import read_mdoc
from .stack import Stack

_RADIANS_IN = {r"deg(ree)?s?|°|º": np.pi / 180, r"rad(ian)?s?": 1.0, r"m(illi)?rad(ian)?s?": 1e-3}
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}(?::(?:{_NUMBER}|(inclusive)))?")
HOW_TO_GIVE = (
    "give --angles a text file, a dataset, or a range in degrees such as 0:180 (the end left out) "
    "or 0:360:inclusive"
)
# Tolerances for comparing the given angles with the numbers in the files' names.
_NEAR_STEPS = 3  # angular steps by which uneven angles, such as golden ones, may miss an even range
_SAME_STEP = 0.2  # of a step, by which the stage's reading may differ from the requested angle
_SIMILAR_SPAN = 0.25  # numbers whose span is within this share of the range's may be its angles
_MOST_DEGREES = 1e4  # a larger number in a name is a time or a serial number
_WHOLE_ROUNDING = 0.51  # degrees by which a name without decimals may differ from its angle
_DECIMAL_ROUNDING = 0.051  # the same for a name with one decimal or more

_RADIAN_SPAN = 2 * np.pi + 0.1  # angles that span less than this many degrees may be in radians

log = logging.getLogger(__name__)


def is_range(given: object) -> bool:
    return isinstance(given, str) and bool(_RANGE.fullmatch(given))


def lacks_step(given: object) -> bool:
    """Tell whether the angles are a range that would be spread over any number of views."""
    return isinstance(given, str) and bool((match := _RANGE.fullmatch(given)) and not match[3])


def of_views(
    given: str | os.PathLike | np.ndarray | None,
    unit: str | None,
    contents: Contents,
    frames: Stack,
    views: Stack,
    scan: Path,
) -> tuple[np.ndarray, Path | None]:
    """Return the angles of the ``views`` among the ``frames``, and any file that they are from."""
    # `places` are the views' positions among all frames, and `steps` their positions in the
    # rotation. A missing file uses up a rotation step, but a flat between two projections does not.
    has_numbers = contents.numbers is not None and frames.axes == "fyx"
    numbers = np.asarray(contents.numbers) if has_numbers else frames.frames
    places, total = numbers[views.frames], numbers[-1] + 1
    steps = places - (views.frames - np.arange(places.size))
    steps -= steps[0]
    labels = [label[views.frames] for label in contents.labels if has_numbers]
    if isinstance(given, str) and is_range(given):
        return _matched_to_names(_from_range(given, steps, unit), labels, is_even=True), None
    if isinstance(given, str) and given == "names" and not Path(given).exists():
        return _from_names(labels, unit, scan), None
    if not (given is None or isinstance(given, str | os.PathLike)):
        theta = _from_list(np.asarray(given), places, steps, total, unit or "radians", "the array")
        return _matched_to_names(theta, labels), None
    location = locate(given, scan) if given else contents.parts.get("angles")
    if location is None and contents.degrees is not None:
        is_by_frame = contents.degrees.size == frames.frames.size
        degrees = contents.degrees[views.frames] if is_by_frame else contents.degrees
        return _from_list(degrees, places, steps, total, unit or "degrees", str(scan)), None
    if location is None:
        hint = "; --angles names takes them from the files' names" * bool(labels)
        raise ValueError(f"{scan} has no angles for its {places.size} views; {HOW_TO_GIVE}{hint}")
    if not location.path.is_file():
        raise FileNotFoundError(f"there is no file {given}; {HOW_TO_GIVE}")
    values, stated, name = _read(location)
    theta = _from_list(values, places, steps, total, unit or stated, name)
    return _matched_to_names(theta, labels), location.path


def _from_names(labels: Sequence[np.ndarray], unit: str | None, scan: Path) -> np.ndarray:
    labels = [label for label in labels if abs(label).max() < _MOST_DEGREES]
    if len(labels) != 1:
        found = "several numbers that could be" if labels else "no number for"
        raise ValueError(f"the names in {scan} have {found} an angle; {HOW_TO_GIVE}")
    return _in_radians(labels[0], unit or "", f"the names in {scan}")


def _matched_to_names(
    theta: np.ndarray, labels: Sequence[np.ndarray], is_even: bool = False
) -> np.ndarray:
    """Reorder the angles to match the files' names, if those hold the same angles.

    ``labels`` are the numbers in the names that may be angles. ``is_even`` says that ``theta``
    comes from a range; the more exact angles in the names may then replace it.
    """
    degrees = np.rad2deg(theta)
    step, conflicting = np.ptp(degrees) / theta.size, None
    for named in labels:
        rounding = max(
            _WHOLE_ROUNDING if not (named % 1).any() else _DECIMAL_ROUNDING, _SAME_STEP * step
        )
        mismatch = abs(np.sort(named) - np.sort(degrees)).max()
        is_near = mismatch <= _NEAR_STEPS * step
        is_shuffled = _is_shuffled(named) or _is_shuffled(degrees)
        # Names with uneven steps, such as sorted golden angles, do not follow a range either.
        is_shuffled |= (
            is_even and degrees[0] < degrees[-1] and np.ptp(np.diff(named - degrees)) > rounding
        )
        if abs(named - degrees).max() <= rounding:
            return theta
        if mismatch <= rounding or (is_near and is_shuffled):
            by_rank = np.sort(theta)[named.argsort().argsort()]
            paired = np.deg2rad(named) if is_even and mismatch > rounding else by_rank
            if not np.array_equal(paired, theta):
                log.info("giving each file the angle in its name")
            return paired
        if is_even and is_shuffled and abs(np.ptp(named) / np.ptp(degrees) - 1) < _SIMILAR_SPAN:
            conflicting = named
    if conflicting is not None:
        raise ValueError(
            f"the files' names seem to hold angles ({conflicting[0]:g}, {conflicting[1]:g}, ...) "
            "in another order than their running number; give --angles names, or a file of angles"
        )
    return theta


def _is_shuffled(values: np.ndarray) -> bool:
    return bool((np.diff(values) < 0).any() and (np.diff(values) > 0).any())


def _from_range(text: str, places: np.ndarray, unit: str | None) -> np.ndarray:
    """Return the angles of ``START:STOP``, with ``:inclusive`` or ``:STEP``, at these steps."""
    match = _RANGE.fullmatch(text)
    assert match
    start, stop, count = float(match[1]), float(match[2]), places[-1] + 1
    step = (stop - start) / max(1, count - 1 if match[4] else count)
    if match[3]:
        step = float(match[3])
        if not step or not count - 1.5 < (stop - start) / step < count + 0.5:
            raise ValueError(f"the range {text} does not give the {count} angles of this scan")
    return _in_radians(start + step * places, unit or "degrees", f"the range {text}")


def _read(location: Location) -> tuple[np.ndarray, str, str]:
    """Return a list of angles, the unit that it states, and its name."""
    name = ":".join(str(part) for part in location if part)
    if hdf5.recognises(location.path):
        if not location.inner:
            raise ValueError(f"name the dataset of angles, as in {location.path}:/exchange/theta")
        values, stated = read_list(location)
    elif npy.recognises(location.path):
        source = npy.NpySource(location.path)
        check_shape(name, math.prod(source.shape))
        values, stated = np.array(source.mapped(), float).ravel(), ""
    elif location.path.suffix.lower() == ".mdoc":
        values, stated = read_mdoc(location.path), "degrees"
    else:
        values, stated = read_angle_text(location.path)
    return values, stated, name


def _from_list(
    values: np.ndarray, places: np.ndarray, steps: np.ndarray, total: int, unit: str, name: str
) -> np.ndarray:
    """Pick the views' angles from a list with an entry for each view, frame or rotation step.

    The length of the list tells which of the three it is. ``total`` is the number of frames.
    """
    choices = {(steps[-1] + 1,): steps, (total,): places, (places.size,): np.arange(places.size)}
    if values.shape not in choices:
        raise ValueError(
            f"{name} has {values.size} angles for {places.size} views; {HOW_TO_GIVE}. If each "
            f"frame is a sinogram of {values.size} views, give --sinogram-order"
        )
    return _in_radians(values[choices[values.shape]], unit, name)


def _in_radians(values: np.ndarray, unit: str, name: str) -> np.ndarray:
    values = values.astype(float)
    if not np.isfinite(values).all():
        view = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"{name} gives view {view} the angle {values[view]}; {HOW_TO_GIVE}")
    span = np.ptp(values)
    if span == 0:
        raise ValueError(f"{name} gives every view the same angle; {HOW_TO_GIVE}")
    if not unit and span < _RADIAN_SPAN:
        raise ValueError(
            f"{name} states no unit, and as degrees its angles span only {span:.2f}; "
            "give --angle-unit radians, or --angle-unit degrees if that is right"
        )
    spelling = (unit or "degrees").lower().strip("[](). ")
    for pattern, radians in _RADIANS_IN.items():
        if re.fullmatch(pattern, spelling):
            if span * radians < np.deg2rad(_RADIAN_SPAN):
                warnings.warn(
                    f"{name} spans only {span:.2f} {unit}; if these are radians, give "
                    "--angle-unit radians",
                    stacklevel=2,
                )
            return values * radians
    raise ValueError(f"{name} has the unknown unit {unit!r}; give --angle-unit degrees or radians")
