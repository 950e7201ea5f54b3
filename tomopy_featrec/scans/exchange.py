"""Where the Data Exchange layout keeps a scan."""

import re

import h5py

from .hdf5_nodes import child, text

NAME = "Data Exchange"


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


def _parts(group: h5py.Group, path: str) -> dict[str, str]:
    data = child(group, "data")
    stated = text(data.attrs.get("axes")).split(":") if data is not None else []
    # The axes attribute names the dataset of angles, which is nearly always "theta".
    angles = [name for name in stated if name and name not in ("x", "y") and name in group]
    names = {"data": "data", "flats": "data_white", "darks": "data_dark"}
    names["angles"] = angles[0] if angles else "theta"
    return {part: f"{path}/{name}" for part, name in names.items() if name in group}
