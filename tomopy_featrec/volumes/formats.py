"""Choose a volume's format by its name."""

import json
import os
from pathlib import Path
from types import ModuleType
from typing import Any

from . import hdf5, tiff
from .layout import NEWEST_FORMAT

# A format is a module with the public functions of hdf5.py. Any other name is a TIFF folder.
FORMATS = {".h5": hdf5, ".hdf5": hdf5, ".hdf": hdf5}
# These suffixes promise a format that is not written, so they are refused as a folder's name.
_MISLEADING = (".tif", ".tiff", ".npy", ".nxs", ".nx", ".zarr", ".png")


def format_of(volume: Path) -> ModuleType:
    suffix = volume.suffix.lower()
    if suffix in _MISLEADING:
        raise ValueError(
            f"cannot write {volume.name}: end --output in .h5, or name a folder for TIFF files"
        )
    return FORMATS.get(suffix, tiff)


def read_settings(volume: str | os.PathLike) -> dict[str, Any]:
    """Return the settings that a finished volume was made with.

    Parameters
    ----------
    volume : path
        An HDF5 file or a TIFF folder that featrec wrote.

    Returns
    -------
    dict
        The keys are listed in docs/file-formats.md.
    """
    try:
        settings = json.loads(format_of(Path(volume)).stored_settings(Path(volume)))
        version = settings["featrec_format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{volume} is not a finished result of featrec") from error
    if version > NEWEST_FORMAT:
        raise ValueError(f"{volume} has the format version {version}; update tomopy_featrec")
    return settings
