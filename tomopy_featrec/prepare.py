"""From detector readings to parallel-beam line integrals, and the rotation axis."""

from contextlib import closing

import numpy as np

from ._checks import warn
from .calibration.geometry.alignment import NOT_CONFIRMED, find_shifts
from .calibration.geometry.axis import Axis, find_axis
from .hosts.script import plain_reader
from .machine.limits import usable_cores
from .machine.team import Team
from .preprocess.corrections import AxisLine
from .preprocess.detector.normalise import line_integrals
from .preprocess.fan import fan_to_parallel
from .preprocess.faults.stripes.filters import remove_stripes
from .preprocess.shifting import moved_mask, shifted_back
from .preprocess.sinogram.masks import with_mask_of

__all__ = ["Axis", "align", "fan_to_parallel", "find_axis", "line_integrals", "remove_stripes"]


def align(
    tomo: np.ndarray, theta: np.ndarray, center: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Find each view's shift, across the axis and along it, and undo it.

    A shift that would only move the whole sample cannot be seen, and stays. If the shifts do not
    help to predict views that are left out, a warning says so, and only the axis is moved.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)`` or one sinogram ``(views, columns)``.
    theta : ndarray
        Angles in radians, in any order.
    center : float, optional
        Where the rotation axis is to lie afterwards; the middle of the detector by default.

    Returns
    -------
    aligned : ndarray
        Float32, shaped as ``tomo``. What moves in from outside repeats the frame's border. A masked
        array's mask moves along, and also covers what moves in.
    shifts : ndarray
        ``(views, 2)``: how far down and how far to the right each view lay, in pixels.
    """
    reader = plain_reader(tomo, theta)
    axis = reader.corrections.axis if center is None else AxisLine.of_rows(center, reader.source)
    if axis.is_by_row:
        raise ValueError("center must be one number: all rows of a view move together.")
    with closing(Team(usable_cores())) as team:
        shifts, is_confirmed = find_shifts(reader, axis.ends[0], team)
    warn(None if is_confirmed else NOT_CONFIRMED)
    frames, _, measured, _ = reader.lines(reader.rows)
    aligned = shifted_back(frames, shifts).reshape(np.shape(tomo))
    return with_mask_of(tomo, aligned, ~moved_mask(measured, shifts).reshape(aligned.shape)), shifts
