"""Where the NXtomo layout keeps a scan. NeXus marks groups by class; their names are free."""

import logging
from typing import Any

import h5py
import numpy as np

from ..lengths import square_pixel
from .nodes import child, length_at, number_at, text, unit_of
from .quantities import acquisition_at, micrometres_at, seconds_at

NAME = "NXtomo"
# Which axes of an image are mirrored by a 180° rotation of the detector about x, y or z. The beam
# runs along z in McStas coordinates, and along x in the ESRF coordinates that the nxtomo package
# used before its version 3.
_MIRRORED = {"McStas": ("y", "x", "xy"), "ESRF": ("xy", "y", "x")}

log = logging.getLogger(__name__)


def entries(file: h5py.File) -> dict[str, dict[str, str]]:
    """Return the paths of each scan's parts, by the entry or sub-entry that holds the scan."""
    tops = [f"/{name}" for name in file if isinstance(child(file, name), h5py.Group)]
    candidates = {path: _parts(file, path) for path in [*tops, *_groups(file, tops, "subentry")]}
    declared = {
        path: parts
        for path, parts in candidates.items()
        if "data" in parts and text(child(file[path], "definition")) == NAME
    }
    return declared or {path: parts for path, parts in candidates.items() if len(parts) == 3}


def default_entry(file: h5py.File) -> str:
    return "/" + text(file.attrs.get("default")).strip("/")


def details(file: h5py.File, entry: str, parts: dict[str, str]) -> dict[str, Any]:
    """Return the fields of ``Contents`` that describe the detector and the beam."""
    detector = parts["data"].rpartition("/")[0]
    places = [(group, "pixel_size") for group in _groups(file, [entry], "sample")]
    places += [(detector, "magnified_pixel_size"), (detector, "pixel_size")]
    sizes = ([length_at(file, f"{group}/{axis}_{name}") for axis in "xy"] for group, name in places)
    width, height = next((pair for pair in sizes if pair[0]), (None, None))
    return {
        "flips": _flips(file, entry, detector),
        "pixel_size": square_pixel(width, height, file.filename),
        "acquisition": acquisition_at(file, _quantities(file, entry, detector), distance_unit="m"),
        "times": seconds_at(file, f"{detector}/start_time"),
        "translations": {
            f"{axis}_translation": positions
            for sample in _groups(file, [entry], "sample")
            for axis in "xyz"
            if (positions := micrometres_at(file, f"{sample}/{axis}_translation")) is not None
        },
    }


def _quantities(file: h5py.File, entry: str, detector: str) -> dict[str, list[str]]:
    """The propagation distance comes first, as in a diverging beam it is not the detector's."""
    beams = _groups(file, [*_groups(file, [entry], "instrument"), entry], "beam")
    samples = _groups(file, [entry], "sample")
    return {
        "energy": [f"{beam}/incident_energy" for beam in beams],
        "distance": [*(f"{own}/propagation_distance" for own in samples), f"{detector}/distance"],
        "exposure_time": [f"{detector}/count_time"],
        "period": [f"{detector}/frame_time"],
    }


def _flips(file: h5py.File, entry: str, detector: str) -> str:
    """Return the axes along which the detector was mirrored.

    Older files say so with ``x_flipped`` and ``y_flipped``, and newer ones with rotations by 180°.
    A file that has both describes the same flip twice, so the two do not cancel.
    """
    older = {axis for axis in "xy" if number_at(file, f"{detector}/{axis}_flipped")}
    is_esrf = "version" in file[entry].attrs and not file[entry].attrs.get(
        "NeXus_Coordinate_System"
    )
    stated = text(file[entry].attrs.get("NeXus_Coordinate_System"))
    mirrored, newer = _MIRRORED["ESRF" if is_esrf or stated == "ESRF" else "McStas"], set[str]()
    for group in _groups(file, [detector], "transformations"):
        for name in file[group]:
            turn, angle = child(file[group], name), number_at(file, f"{group}/{name}")
            if (
                turn is None
                or not angle
                or text(turn.attrs.get("transformation_type")) != "rotation"
            ):
                continue
            degrees = np.rad2deg(angle) if unit_of(turn).startswith("rad") else angle
            vector = abs(np.ravel(turn.attrs.get("vector", [])))
            if abs(degrees % 360 - 180) < 1e-3 and sorted(vector) == [0, 0, 1]:
                newer ^= set(mirrored[vector.argmax()])
            elif abs((degrees + 180) % 360 - 180) > 1e-3:
                log.warning(
                    "%s turns the detector by %g degrees, which is not undone; for a quarter turn "
                    "give --horizontal-axis",
                    *(f"{file.filename}:{group}/{name}", degrees),
                )
    return "".join(sorted(older | newer))


def _parts(file: h5py.File, entry: str) -> dict[str, str]:
    detectors = _groups(file, _groups(file, [entry], "instrument"), "detector")
    detectors.sort(key=lambda path: "image_key" not in file[path])
    plotted = _groups(file, [entry], "data")
    places = {
        "data": ("data", detectors + plotted),
        "image_key": ("image_key", detectors + plotted),
        "angles": ("rotation_angle", _groups(file, [entry], "sample") + plotted),
    }
    return {
        part: paths[0]
        for part, (name, groups) in places.items()
        if (paths := [f"{group}/{name}" for group in groups if name in file[group]])
    }


def _groups(file: h5py.File, parents: list[str], kind: str) -> list[str]:
    """Return the parents' subgroups that have the class NX<kind> or the name ``kind``."""
    return [
        f"{parent}/{name}"
        for parent in parents
        for name in file[parent]
        if isinstance(group := child(file[parent], name), h5py.Group)
        and (text(group.attrs.get("NX_class")) == f"NX{kind}" or name == kind)
    ]
