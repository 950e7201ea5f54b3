"""Pixels of ``(views, rows, columns)`` that have no value."""

import numpy as np


def interpolate_in_place(frames: np.ndarray, bad: np.ndarray) -> None:
    """Fill pixels of ``(views, rows, columns)`` along their row, or else from the nearest view."""
    columns = np.arange(frames.shape[2])
    lost = np.all(bad, axis=2)
    for view, row in np.argwhere(bad.any(2) & ~lost):
        line, holes = frames[view, row], bad[view, row]
        line[holes] = np.interp(columns[holes], columns[~holes], line[~holes])
    for view, row in np.argwhere(lost):
        whole = np.flatnonzero(~lost[:, row])
        frames[view, row] = frames[whole[abs(whole - view).argmin()], row] if whole.size else 0


def without_holes(frames: np.ndarray) -> np.ndarray:
    """Return ``(views, rows, columns)`` with the pixels that have no value interpolated."""
    frames = np.array(frames, np.float32)
    interpolate_in_place(frames, ~np.isfinite(frames))
    return frames


def runs_from_ends(marks: np.ndarray) -> np.ndarray:
    """Keep the marks that reach either end of their row without a break."""
    if not marks[..., [0, -1]].any():
        return np.zeros(marks.shape, bool)
    left, right = (np.logical_and.accumulate(own, axis=-1) for own in (marks, marks[..., ::-1]))
    return left | right[..., ::-1]
