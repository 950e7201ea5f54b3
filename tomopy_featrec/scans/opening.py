"""Put a scan together from a file and from what the user adds."""

import logging
import os
from pathlib import Path

import numpy as np

from . import angles as angle_lists
from . import hdf5, npy, tiff
from .contents import Contents, Location
from .hdf5_nodes import Hdf5Source
from .scan import Scan
from .stack import Stack

# A format is a module with NAME, recognises(path) and read(location, role) -> Contents,
# where the role is "data", "flats" or "darks".
FORMATS = (hdf5, npy, tiff)

log = logging.getLogger(__name__)


def open_scan(
    path: str | os.PathLike,
    *,
    angles: str | os.PathLike | np.ndarray | None = None,
    angle_unit: str | None = None,
    flats: str | os.PathLike | None = None,
    darks: str | os.PathLike | None = None,
    data_path: str | None = None,
    image_key_path: str | None = None,
    sinogram_order: bool = False,
    horizontal_axis: bool = False,
) -> Scan:
    """Open a scan and check it, without reading its projections.

    Parameters
    ----------
    path : path
        An HDF5, TIFF or .npy file, a folder of TIFF files, or a pattern such as ``dir/proj_*``.
    angles : path, str or ndarray, optional
        A text or .npy file, a dataset, a range such as ``"0:180"`` or ``"0:360:inclusive"``, or an
        array in radians. A dataset is ``"/path"`` in the scan's own file or ``"file.h5:/path"``.
    angle_unit : {"degrees", "radians"}, optional
        Overrides the unit that the angles state. Files that state none are in degrees.
    flats, darks : path, optional
        A file, folder, pattern or dataset to use instead of the scan's own.
    data_path, image_key_path : str, optional
        The frames, and their NXtomo image key, in an HDF5 file of any layout. ``data_path`` may
        also name one of several entries.
    sinogram_order : bool
        The array is ``(rows, views, columns)``; in a TIFF folder, each file is a sinogram.
    horizontal_axis : bool
        Transpose each frame as it is read, so that a horizontal rotation axis stands upright.

    Returns
    -------
    Scan

    Raises
    ------
    OSError, ValueError
        If a file is missing, damaged or foreign, or if the angles are unknown.
    """
    path = Path(path).absolute()
    contents = _read(Location(path, data_path), "data")
    default_axes = "fx" if len(contents.source.shape) == 2 else "yfx" if sinogram_order else "fyx"
    frames = Stack.whole(contents.source, contents.axes or default_axes)
    key_location = (
        _locate(image_key_path, path) if image_key_path else contents.parts.get("image_key")
    )
    keyed = _split_by_key(frames, key_location)
    projections = keyed["data"]
    if 0 in projections.shape:
        raise ValueError(f"{frames.source.name} holds no projections")

    references = {}
    for role, given in (("flats", flats), ("darks", darks)):
        location = _locate(given, path) if given else contents.parts.get(role)
        stack = _read_reference(location, role, projections) if location else keyed.get(role)
        if given:
            _check_given(stack, role, given, projections)
        references[role] = _without_placeholders(stack, role, projections) if stack else None

    # A missing TIFF file leaves out its angle; a flat between two projections does not.
    numbers = contents.numbers if frames.axes == "fyx" else None
    places = projections.frames if numbers is None else numbers
    total = max(len(frames.frames), places[-1] + 1)
    angle_file = None
    if isinstance(angles, str) and angle_lists.is_range(angles):
        steps = np.arange(len(places)) if numbers is None else numbers
        theta = angle_lists.from_range(angles, steps, angle_unit)
    elif angles is None or isinstance(angles, str | os.PathLike):
        location = _locate(angles, path) if angles else contents.parts.get("angles")
        if location is None:
            raise ValueError(
                f"{path} has no angles for its {len(places)} views; {angle_lists.HOW_TO_GIVE}"
            )
        if not location.path.is_file():
            raise FileNotFoundError(f"there is no file {angles}; {angle_lists.HOW_TO_GIVE}")
        theta, angle_file = (
            angle_lists.from_file(location, places, total, angle_unit),
            location.path,
        )
    else:
        unit = angle_unit or "radians"
        theta = angle_lists.from_list(np.asarray(angles), places, total, unit, "the array")
    if horizontal_axis:
        projections = projections.transposed()
        references = {role: stack and stack.transposed() for role, stack in references.items()}
    return Scan(
        path,
        contents.layout,
        theta,
        projections,
        angle_file=angle_file,
        pixel_size=contents.pixel_size,
        **references,
    )


def _locate(given: str | os.PathLike, scan: Path) -> Location:
    """Tell a file from ``file:/dataset`` and from a dataset in the scan's own file."""
    text = os.fspath(given)
    path = Path(text).absolute()
    file, separator, inner = text.rpartition(":/")
    if path.exists():
        return Location(path)
    if separator and Path(file).is_file():
        return Location(Path(file).absolute(), f"/{inner}")
    if hdf5.recognises(scan) and not path.suffix and "*" not in text:
        return Location(scan, text)
    return Location(path)


def _read(location: Location, role: str) -> Contents:
    path = location.path
    for file_format in FORMATS:
        if file_format.recognises(path):
            if location.inner and file_format is not hdf5:
                raise ValueError(f"{path} is not an HDF5 file, so it has no {location.inner}")
            return file_format.read(location, role)
    if not path.exists():
        raise FileNotFoundError(f"there is no file or folder {path}")
    if path.is_dir():
        raise ValueError(f"the folder {path} holds no TIFF files; name the scan's file instead")
    known = ", ".join(file_format.NAME for file_format in FORMATS)
    raise ValueError(f"{path} is not in a format that featrec reads ({known})")


def _split_by_key(frames: Stack, location: Location | None) -> dict[str, Stack]:
    if location is None:
        return {"data": frames}
    key = hdf5.read_image_key(location, len(frames.frames))
    values = {"data": hdf5.PROJECTION, "flats": hdf5.FLAT, "darks": hdf5.DARK}
    return {role: frames.take(key == value) for role, value in values.items()}


def _read_reference(location: Location, role: str, projections: Stack) -> Stack | None:
    """Open flats or darks, in whichever order of axes makes them match the projections."""
    contents = _read(location, role)
    source = contents.source
    if not source.shape or 0 in source.shape:
        return None
    orders = [contents.axes] if contents.axes else [projections.axes, "fyx", "yx", "fx", "x"]
    stacks = [Stack.whole(source, axes) for axes in orders if len(axes) == len(source.shape)]
    matching = [stack for stack in stacks if stack.shape[1:] == projections.shape[1:]]
    stack = (matching or stacks or [Stack.whole(source, "fyx")])[0]
    return _split_by_key(stack, contents.parts.get("image_key")).get(role, stack)


def _check_given(
    stack: Stack | None, role: str, given: str | os.PathLike, projections: Stack
) -> None:
    if stack is None or not stack.frames.size:
        raise ValueError(f"{given} holds no {role}; give --{role} another file, or leave it out")
    if _share_frames(stack, projections):
        raise ValueError(
            f"--{role} {given} would take the scan's own projections for {role}; name a file, "
            f"pattern or dataset that holds only {role}, or leave --{role} out"
        )


def _share_frames(one: Stack, other: Stack) -> bool:
    first, second = one.source, other.source
    if {path.resolve() for path in first.files}.isdisjoint(path.resolve() for path in second.files):
        return False
    if not (isinstance(first, Hdf5Source) and isinstance(second, Hdf5Source)):
        return True
    # Links give one dataset many names, so HDF5 has to tell whether two are the same.
    with first.open() as array, second.open() as other_array:
        return array == other_array and bool(np.isin(one.frames, other.frames).any())


def _without_placeholders(stack: Stack, role: str, projections: Stack) -> Stack | None:
    """Drop all-zero frames, which some beamlines write when they took none."""
    if 0 in stack.shape:
        return None
    middle = stack.shape[1] // 2
    taken = np.count_nonzero(stack.read(slice(middle, middle + 1)), axis=(1, 2)) > 0
    for frame in np.flatnonzero(~taken):
        one, tops = stack.take(slice(frame, frame + 1)), range(0, stack.shape[1], 256)
        taken[frame] = any(one.read(slice(top, top + 256)).any() for top in tops)
    if role == "flats" and not taken.all():
        log.warning("ignoring %d of %d flats that are all zero", (~taken).sum(), taken.size)
    if not taken.any():
        return None
    if stack.shape[1:] != projections.shape[1:]:
        raise ValueError(
            f"the {role} in {stack.source.name} have {stack.shape[1:]} rows and columns, but the "
            f"projections have {projections.shape[1:]}; give others with --{role}"
        )
    # A photon counter's darks are truly zero at times, so there the zero frames count.
    return stack.take(taken) if role == "flats" else stack
