"""Where the NXtomo layout keeps a scan. NeXus marks groups by class; their names are free."""

import h5py

from .hdf5_nodes import child, text

NAME = "NXtomo"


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
    """Return the groups of class NX<kind> in any of the parents, or else simply named so."""
    return [
        f"{parent}/{name}"
        for parent in parents
        for name in file[parent]
        if isinstance(group := child(file[parent], name), h5py.Group)
        and (text(group.attrs.get("NX_class")) == f"NX{kind}" or name == kind)
    ]
