"""Where the Data Exchange layout keeps a scan."""

import re
from typing import Any

import h5py
import numpy as np

from ..lengths import square_pixel
from ..limits import MOST_FRAMES
from .nodes import child, length_at, number_at, text
from .quantities import acquisition_at, seconds_at

NAME = "Data Exchange"
_ACQUISITION, _INSTRUMENT = "/process/acquisition", "/measurement/instrument"
_TIME_STAMPS, _FRAME_LOCATIONS = "/defaults/NDArrayTimeStamp", "/defaults/HDF5FrameLocation"
_QUANTITIES = {
    "energy": [f"{_INSTRUMENT}/monochromator/energy"],
    "distance": [
        f"{_INSTRUMENT}/sample_motor_stack/detector_distance",
        f"{_INSTRUMENT}/detector_motor_stack/setup/z",
    ],
    "exposure_time": [f"{_INSTRUMENT}/detector/exposure_time"],
    "period": [f"{_INSTRUMENT}/detector/acquire_period"],
    "speed": [f"{_ACQUISITION}/rotation/{name}" for name in ("speed", "rotation_speed")],
}


def entries(file: h5py.File) -> dict[str, dict[str, str]]:
    """Return the paths of each scan's parts, by the group that holds the scan."""
    groups = sorted(name for name in file if re.fullmatch(r"exchange(_\d+)?", name))
    return {
        f"/{name}": _parts(group, f"/{name}")
        for name in groups
        if isinstance(group := child(file, name), h5py.Group) and "data" in group
    }


def default_entry(file: h5py.File) -> str:
    return "/exchange"


def details(file: h5py.File, entry: str, parts: dict[str, str]) -> dict[str, Any]:
    """Return the fields of ``Contents`` that lie outside the entry, as tomoscan writes them."""
    values = {
        role: number_at(file, f"{_ACQUISITION}/{role[:-1]}_fields/{role[:-1]}_field_value")
        for role in ("flats", "darks")
    }
    constants = {role: value for role, value in values.items() if value}
    return {
        "constants": constants,
        "degrees": _planned_angles(file),
        "pixel_size": _pixel_size(file),
        "acquisition": acquisition_at(file, _QUANTITIES, distance_unit="mm"),
        "times": _time_stamps(file, parts["data"]),
    }


def _time_stamps(file: h5py.File, data: str) -> np.ndarray | None:
    """areaDetector stamps flats and darks too, and notes which dataset each frame went into."""
    times, places = seconds_at(file, _TIME_STAMPS), child(file, _FRAME_LOCATIONS)
    if times is None or not isinstance(places, h5py.Dataset) or places.shape != times.shape:
        return times
    return times[[text(place) == data for place in places[()]]]


def _planned_angles(file: h5py.File) -> np.ndarray | None:
    """Return the angles in degrees from the acquisition's start, step and count, if stated."""
    start, step, count = (
        number_at(
            file, f"{_ACQUISITION}/rotation/{name}", f"{_ACQUISITION}/rotation/rotation_{name}"
        )
        for name in ("start", "step", "num_angles")
    )
    if start is None or not step or not count or not 0 < count <= MOST_FRAMES:
        return None
    return start + step * np.arange(int(count))


def _pixel_size(file: h5py.File) -> float | None:
    """Return the pixel size at the sample: as stated, or the camera's over the magnification."""
    objectives = [f"{_INSTRUMENT}/{group}objective" for group in ("", "detection_system/")]
    if resolution := length_at(file, *(f"{group}/resolution" for group in objectives), unit="um"):
        return resolution
    magnification = number_at(
        file,
        *(
            f"{objective}/{name}"
            for objective in objectives
            for name in ("magnification", "camera_objective")
        ),
    )
    for kind, factor in (("actual_pixel_size", 1), ("pixel_size", magnification or 1)):
        width, height = (
            length_at(
                file,
                *(
                    f"{_INSTRUMENT}/detector/{name}"
                    for name in (f"{kind}_{axis}", f"{axis}_{kind}", kind)
                ),
            )
            for axis in "xy"
        )
        if width:
            size = square_pixel(width, height, file.filename)
            return size and size / factor
    return None


def _parts(group: h5py.Group, path: str) -> dict[str, str]:
    data = child(group, "data")
    stated = text(data.attrs.get("axes")).split(":") if data is not None else []
    # The axes attribute names the dataset of angles, which is nearly always "theta".
    angles = [name for name in stated if name and name not in ("x", "y") and name in group]
    names = {"data": "data", "flats": "data_white", "darks": "data_dark"}
    names["angles"] = angles[0] if angles else "theta"
    return {part: f"{path}/{name}" for part, name in names.items() if name in group}
