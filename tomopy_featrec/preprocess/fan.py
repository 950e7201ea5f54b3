"""Rebin fan-beam data from a flat detector to parallel beam."""

import warnings

import numpy as np
from scipy import ndimage

from ..angles import missing_arcs
from .sinogram.masks import filled_frames

_TURN = 2 * np.pi
_COARSEST_STEP = np.deg2rad(2.5)  # between views, beyond which interpolating them shows
_SLACK = 0.1  # of a step, by which a view reaches into a gap
_COMES_AGAIN = 0.75  # of a step, from an earlier view; an interlaced turn is half a step from them
_FEWEST_VIEWS = 8  # of a pass
_HIDDEN_SHARE = 0.01  # of a rebinned ray, which may come from masked pixels


def fan_to_parallel(
    tomo: np.ndarray,
    theta: np.ndarray,
    distance: float,
    center: float | None = None,
    *,
    every_ray: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Rebin each row as a fan in the plane of the source.

    Views that come round again are rebinned pass by pass, so that no time steps are merged.
    The detector keeps its columns and its ``center``. A new pixel is as large as an old one seen
    at the rotation axis, that is, its size over the magnification.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)`` or ``(views, columns)``. A masked array gives one
        in which the rays are masked that came from masked pixels.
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
    hidden = np.ma.getmaskarray(tomo) if np.ma.isMaskedArray(tomo) else None
    tomo, theta = np.asarray(filled_frames(tomo), np.float32), np.asarray(theta, float)
    columns = tomo.shape[-1]
    if theta.shape != tomo.shape[:1]:
        raise ValueError(f"there are {theta.size} angles for {len(tomo)} views")
    if len(passes := _passes(theta)) > 1:
        given = tomo if hidden is None else np.ma.array(tomo, mask=hidden)
        parts = [
            fan_to_parallel(given[own], theta[own], distance, center, every_ray=every_ray)
            for own in passes
        ]
        pairs = zip(parts, passes, strict=True)
        is_added = np.concatenate([np.arange(new.size) >= old.size for (_, new), old in pairs])
        order, (views, angles) = np.argsort(is_added, kind="stable"), zip(*parts, strict=True)
        join = np.ma.concatenate if np.ma.isMaskedArray(views[0]) else np.concatenate
        return join(views)[order], np.concatenate(angles)[order]
    if not distance > columns:
        raise ValueError(
            f"the source is {distance:g} pixels from a detector {columns} pixels wide; "
            "are the distance and the pixel size in the same unit?"
        )
    center = columns / 2 if center is None else center
    tilt = np.arcsin((np.arange(columns) + 0.5 - center) / distance)

    measured, first = np.unique(theta % _TURN, return_index=True)
    gaps = missing_arcs(theta)
    step = _step(theta)
    # The margin ignores the center, so that all rows of a tilted axis keep the same views.
    margin = np.arcsin(columns / 2 / distance) - 1e-9
    if every_ray:
        added = np.concatenate([[], *(_into(gap, step, margin) for gap in gaps)])
        middle = theta.mean()  # they go in the turn of the others
        theta = np.append(theta, (added - middle + np.pi) % _TURN + middle - np.pi)
    else:
        theta = theta[~_within(theta, gaps + np.array([-margin, margin]))]
    if not theta.size:
        raise ValueError("the scan's angles span less than the fan, so no parallel view is whole")

    if step > _COARSEST_STEP:
        warnings.warn(
            f"the fan's views are {np.rad2deg(step):.1f} degrees apart, so rebinning blurs or "
            "doubles edges far from the axis; rebin all the views that you have",
            stacklevel=2,
        )
    source = theta[:, None] + tilt
    turns = np.concatenate([measured - _TURN, measured, measured + _TURN])
    view, order = np.interp(source % _TURN, turns, np.arange(turns.size)), np.tile(first, 3)
    column = np.broadcast_to(distance * np.tan(tilt) + center - 0.5, view.shape)

    def rebinned(frames: np.ndarray) -> np.ndarray:
        rows = [
            ndimage.map_coordinates(sinogram[order], [view, column], order=1, mode="nearest")
            for sinogram in frames.reshape(len(frames), -1, columns).swapaxes(0, 1)
        ]
        return np.stack(rows, 1)

    parallel, shape = rebinned(tomo), (theta.size, *tomo.shape[1:])
    if hidden is None and not every_ray:
        return parallel.reshape(shape), theta
    unseen = np.zeros(parallel.shape, bool)
    if hidden is not None:
        unseen |= rebinned(hidden.astype(np.float32)) > _HIDDEN_SHARE
    if every_ray:
        # A view stands for half a step on each side, but only a little of that is free of blur.
        slack = _SLACK * min(step, _COARSEST_STEP)
        unseen |= _within(source, gaps + np.array([slack, -slack]))[:, None]
    return np.ma.array(parallel, mask=unseen).reshape(shape), theta


def is_fit_to_rebin(theta: np.ndarray, distance: float, columns: int) -> bool:
    """Tell whether ``fan_to_parallel`` takes these views without a complaint."""
    return distance > columns and max(_step(theta[own]) for own in _passes(theta)) <= _COARSEST_STEP


def _step(theta: np.ndarray) -> float:
    measured = np.unique(theta % _TURN)
    return float(np.median(np.diff(measured, append=measured[0] + _TURN)))


def _passes(theta: np.ndarray) -> list[np.ndarray]:
    """Return the runs of views in which no direction comes twice. An overlap joins its turn."""
    views = np.arange(theta.size)
    step = np.median(abs(np.angle(np.exp(1j * np.diff(theta))))) if theta.size > 1 else 0.0
    starts = [0]
    for view in views[1:]:
        apart = abs(np.angle(np.exp(1j * (theta[starts[-1] : view] - theta[view]))))
        if view - starts[-1] > 2 and apart[:-2].min() < _COMES_AGAIN * step:
            starts.append(view)
    lengths = np.diff([*starts, theta.size])
    if np.median(lengths[:-1] if starts[1:] else lengths) < _FEWEST_VIEWS:  # they are in no order
        return [views]
    return np.split(
        views, [at for at, n in zip(starts, lengths, strict=True) if at and n > lengths.max() / 2]
    )


def _into(gap: np.ndarray, step: float, margin: float) -> np.ndarray:
    """Return angles that go on into a gap from both its ends, by less than ``margin``."""
    further = np.arange(step, min(margin, (gap[1] - gap[0]) / 2), step)
    return np.concatenate([gap[1] - further[::-1], gap[0] + further])


def _within(angles: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    return ((angles[..., None] - arcs[:, 0]) % _TURN < arcs[:, 1] - arcs[:, 0]).any(axis=-1)
