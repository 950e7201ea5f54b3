"""Choose a volume's format by its name."""

import json
import os
from pathlib import Path
from types import ModuleType
from typing import Any

from . import hdf5, ome_zarr, tiff
from .layout import NEWEST_FORMAT

# A format is a module with the public functions of hdf5.py. Any other name is a TIFF folder.
FORMATS = {".h5": hdf5, ".hdf5": hdf5, ".hdf": hdf5, ".zarr": ome_zarr}
# These suffixes promise a format that is not written, so they are refused as a folder's name.
_MISLEADING = (".tif", ".tiff", ".npy", ".nxs", ".nx", ".png")


def format_of(volume: Path) -> ModuleType:
    suffix = volume.suffix.lower()
    if suffix in _MISLEADING:
        raise ValueError(
            f"cannot write {volume.name}: end --output in .h5 or .zarr, or name a folder for "
            "TIFF files"
        )
    return FORMATS.get(suffix, tiff)


def check_writable(volume: Path) -> None:
    """Refuse a format that is not written, or whose library is missing."""
    if format_of(volume) is ome_zarr:
        ome_zarr.library()


def is_result(volume: Path) -> bool:
    """Tell whether any release of featrec has finished this file or folder."""
    try:
        _settings(volume)
    except ValueError:
        return False
    return True


def read_settings(volume: str | os.PathLike) -> dict[str, Any]:
    """Return the settings that a finished volume was made with.

    Parameters
    ----------
    volume : path
        An HDF5 file, an OME-Zarr or a TIFF folder that featrec wrote.

    Returns
    -------
    dict
        The keys are listed in docs/results.md.
    """
    settings = _settings(Path(volume))
    if (version := settings["featrec_format"]) > NEWEST_FORMAT:
        raise ValueError(f"{volume} has the format version {version}; update tomopy_featrec")
    return settings


def _settings(volume: Path) -> dict[str, Any]:
    try:
        settings = json.loads(format_of(volume).stored_settings(volume))
        int(settings["featrec_format"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{volume} is not a finished result of featrec") from error
    return settings
