"""Rebin fan-beam data from a flat detector to parallel beam."""

import warnings

import numpy as np
from scipy import ndimage

_COARSEST_STEP = np.deg2rad(2.5)
_SLACK = 0.1  # of a step


def fan_to_parallel(
    tomo: np.ndarray,
    theta: np.ndarray,
    distance: float,
    center: float | None = None,
    *,
    every_ray: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Rebin each row as a fan in the plane of the source.

    The detector keeps its columns and its ``center``. A new pixel is as large as an old one seen
    at the rotation axis, that is, its size over the magnification.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)`` or ``(views, columns)``.
    theta : ndarray
        Angles in radians. At 0 the source lies below the slice (at negative y), as in ASTRA's
        ``fanflat``; negate them for a scanner that turns the other way.
    distance : float
        From the source to the detector, in detector pixels.
    center : float, optional
        Where the ray through the axis meets the detector; the middle by default.
    every_ray : bool
        Also return the views at the ends of an arc, of which only a part was measured. ``tomo``
        is then a masked array, which ``reconstruct`` takes as it is.

    Returns
    -------
    tomo, theta : ndarray
        Parallel views. A full turn keeps its angles. An arc loses half the fan's width at each
        end, or with ``every_ray`` gains as much: those views come last.
    """
    tomo, theta = np.asarray(tomo, np.float32), np.asarray(theta, float)
    columns = tomo.shape[-1]
    if theta.shape != tomo.shape[:1]:
        raise ValueError(f"there are {theta.size} angles for {len(tomo)} views")
    if not distance > columns:
        raise ValueError(
            f"the source is {distance:g} pixels from a detector {columns} pixels wide; "
            "are the distance and the pixel size in the same unit?"
        )
    center = columns / 2 if center is None else center
    tilt = np.arcsin((np.arange(columns) + 0.5 - center) / distance)

    order = np.argsort(theta)
    measured = theta[order]
    gap = measured[0] + 2 * np.pi - measured[-1]
    if gap <= 1.5 * np.diff(measured).max():
        measured, first = np.unique(theta % (2 * np.pi), return_index=True)
        order = np.tile(first, 3)
        measured = np.concatenate([measured - 2 * np.pi, measured, measured + 2 * np.pi])
        wanted = theta % (2 * np.pi)
    else:
        # The margin ignores the center, so that all rows of a tilted axis keep the same views.
        margin = np.arcsin(columns / 2 / distance) - 1e-9
        if every_ray:
            theta = np.concatenate([theta, _beyond(measured, margin)])
        else:
            theta = theta[(theta >= measured[0] + margin) & (theta <= measured[-1] - margin)]
        if not theta.size:
            raise ValueError(
                "the scan's angles span less than the fan, so no parallel view is whole"
            )
        wanted = theta

    step = np.median(np.diff(measured))
    if step > _COARSEST_STEP:
        warnings.warn(
            f"the fan's views are {np.rad2deg(step):.1f} degrees apart, so rebinning blurs or "
            "doubles edges far from the axis; rebin all the views that you have",
            stacklevel=2,
        )
    source = wanted[:, None] + tilt
    view = np.interp(source, measured, np.arange(measured.size))
    column = np.broadcast_to(distance * np.tan(tilt) + center - 0.5, view.shape)
    rows = [
        ndimage.map_coordinates(sinogram[order], [view, column], order=1, mode="nearest")
        for sinogram in tomo.reshape(len(tomo), -1, columns).swapaxes(0, 1)
    ]
    rebinned = np.stack(rows, 1)
    if every_ray:
        # A view stands for half a step on each side, but only a little of that is free of blur.
        slack = _SLACK * min(step, _COARSEST_STEP)
        unseen = (source < measured[0] - slack) | (source > measured[-1] + slack)
        rebinned = np.ma.array(rebinned, mask=np.repeat(unseen[:, None], len(rows), axis=1))
    return rebinned.reshape(theta.size, *tomo.shape[1:]), theta


def _beyond(angles: np.ndarray, margin: float) -> np.ndarray:
    """Return angles that continue these sorted ones at both ends, by less than ``margin``."""
    step = np.median(np.diff(np.unique(angles)))
    further = np.arange(step, margin, step)
    return np.concatenate([angles[0] - further[::-1], angles[-1] + further])
