"""Open a scan, combining what its files hold with the angles, flats and darks the user gives."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import angles as angle_lists
from .contents import Contents, Location
from .formats import locate, read, split_by_key, written
from .references import Given, OnOtherDarks, joined, locations_of, references
from .scan import Scan
from .series.assembly import how_to_choose
from .series.roles import DARKS_OF_FLATS, first_few
from .stack import Stack
from .unmarked import check_unmarked, split_by_frames

log = logging.getLogger(__name__)


def open_scan(
    path: str | os.PathLike,
    *,
    angles: str | os.PathLike | np.ndarray | None = None,
    angle_unit: str | None = None,
    flats: Given | Sequence[Given] | None = None,
    darks: Given | Sequence[Given] | None = None,
    flat_frames: str | None = None,
    dark_frames: str | None = None,
    data_path: str | None = None,
    image_key_path: str | None = None,
    sinogram_order: bool = False,
    horizontal_axis: bool = False,
) -> Scan:
    """Open a scan and check it, without reading its projections.

    Parameters
    ----------
    path : path
        An HDF5, TIFF, EDF, FITS, MRC or .npy file, a folder of image files, or a pattern such as
        ``dir/proj_*``.
    angles : path, str or ndarray, optional
        A text or .npy file, a dataset, a range such as ``"0:180"`` or ``"0:360:inclusive"``, or an
        array in radians. A dataset is ``"/path"`` in the scan's own file or ``"file.h5:/path"``.
        ``"names"`` takes them from the names of the files.
    angle_unit : {"degrees", "radians"}, optional
        Overrides the unit that the angles state. Files that state none are in degrees.
    flats, darks : path or list of them, optional
        Files, folders, patterns or datasets to use instead of the scan's own.
    flat_frames, dark_frames : str, optional
        Which frames of the series are flats and darks, as in ``"10:20,-10:"``.
    data_path, image_key_path : str, optional
        The frames, and their NXtomo image key, in an HDF5 file of any layout. ``data_path`` may
        also name one of several entries, a group of single frames, or a pattern for those.
    sinogram_order : bool
        The array is ``(rows, views, columns)``; in a folder, each file is a sinogram.
    horizontal_axis : bool
        Transpose each frame as it is read, so that a horizontal rotation axis stands upright.

    Returns
    -------
    Scan

    Raises
    ------
    OSError, ValueError
        If a file is missing, damaged or foreign, if the angles are unknown, or if the order or
        the role of a frame is in doubt.
    """
    path = Path(path).absolute()
    contents = read(Location(path, data_path), "data")
    if contents.is_colour and not sinogram_order:
        raise ValueError(f"{path} holds colour images; save them as greyscale")
    default_axes = "fx" if len(contents.source.shape) == 2 else "yfx" if sinogram_order else "fyx"
    frames = replace(
        Stack.whole(contents.source, contents.axes or default_axes), flips=contents.flips
    )
    key = locate(image_key_path, path) if image_key_path else contents.parts.get("image_key")
    ranges = {role: text for role, text in (("flats", flat_frames), ("darks", dark_frames)) if text}
    if key and ranges:
        raise ValueError(f"{path} has an image key, so leave --flat-frames and --dark-frames out")
    own = split_by_frames(frames, ranges) if ranges else split_by_key(frames, key)
    projections = _without_return_frames(own.pop("data"), contents, angles)
    if 0 in projections.shape:
        raise ValueError(f"{frames.source.name} holds no projections")

    found = {}
    for role, given in (("flats", flats), ("darks", darks)):
        named = [given] if isinstance(given, str | os.PathLike) else list(given or ())
        interleaved = own[role] if role in own and own[role].frames.size else None
        interleaved = interleaved and interleaved.take(written(interleaved, contents.filler, role))
        found[role] = references(
            role, list(filter(None, named)), interleaved, contents, projections, path
        )
    _check_unused_frames(contents, [*found["flats"], *found["darks"]], Location(path, data_path))
    # Look for unmarked flats and darks among the projections where they would do harm: they shift
    # the angles of a range, and may be the scan's only flats. If the scan has flats and an angle
    # for each frame, a stray flat is merely a bad view, which is left out later.
    may_shift = angle_lists.is_range(angles)
    if (
        not key
        and flat_frames != "none"
        and (may_shift or (angles is not None and not found["flats"]))
    ):
        check_unmarked(projections, bool(found["flats"]), bool(found["darks"]), may_shift)

    if contents.sequel and angle_lists.lacks_step(angles):
        raise ValueError(
            f"{contents.sequel.name} seems to continue {path.name}; to read both, name them with "
            f"a quoted pattern such as '{path.stem}*', and to read {path.name} alone, give "
            "--angles a file or a range with its step, such as 0:180:0.5"
        )
    theta, angle_file = angle_lists.of_views(
        angles, angle_unit, contents, frames, projections, path
    )
    is_written = written(projections, contents.filler, "views")
    flat, dark = joined(found["flats"]), joined(found["darks"])
    if flat and dark and not flats and DARKS_OF_FLATS in contents.parts:
        for other in references(DARKS_OF_FLATS, (), None, contents, projections, path):
            log.info("correcting the flats with their own darks")
            flat = Stack.whole(OnOtherDarks(flat, other, dark), "fyx")
    stacks = [projections.take(is_written), flat, dark]
    views, *fields = (
        [stack and stack.transposed() for stack in stacks] if horizontal_axis else stacks
    )
    assert views is not None
    flat, dark = fields
    return Scan(
        path,
        contents.layout,
        theta[is_written],
        views,
        flat,
        dark,
        angle_file,
        contents.pixel_size,
        contents.acquisition,
        _times_of(views, contents.times, len(frames.frames)),
        {
            motor: positions[views.frames]
            for motor, positions in contents.translations.items()
            if positions.size == len(frames.frames)
        },
        angle_lists.lacks_step(angles),
    )


def _without_return_frames(projections: Stack, contents: Contents, angles: object) -> Stack:
    """Leave out the frames after the planned views. The first of them lies at the range's end."""
    if not contents.planned_views or contents.numbers is None or projections.axes != "fyx":
        return projections
    count = contents.planned_views + (isinstance(angles, str) and angles.endswith(":inclusive"))
    is_view = contents.numbers[projections.frames] < count
    if not is_view.all():
        log.info("leaving out the %d frames after the scan's %d views", (~is_view).sum(), count)
    return projections.take(is_view)


def _times_of(views: Stack, times: np.ndarray | None, frames: int) -> np.ndarray | None:
    """Return the views' time stamps, if every frame has one and they move forwards."""
    if times is None or times.size != frames:
        return None
    own = times[views.frames]
    return own if np.isfinite(own).all() and (np.diff(own) >= 0).all() and np.ptp(own) else None


def _check_unused_frames(contents: Contents, fields: list[Stack], location: Location) -> None:
    """Raise if frames that seem to belong to the scan are neither views, flats nor darks."""
    used = {place for stack in fields for place in locations_of(stack)}
    unused = [
        member
        for member in contents.doubtful
        if Location(member.location.path.resolve(), member.location.inner) not in used
    ]
    if unused:
        example = location._replace(inner=unused[0].location.inner)
        raise ValueError(
            f"{location.path} holds frames that look like the scan's own but fit no series "
            f"({first_few(unused)}); give them to --flats or --darks, move them away, or "
            + how_to_choose(example)
        )
