"""Pixels that earlier software has overwritten: black borders, padding, and zeros for NaN."""

import numpy as np
from scipy import ndimage

from ...io.scans.holes import runs_from_ends
from ..chance import FEWEST_COLUMNS, FEWEST_VIEWS

_JUMP = 4  # times the steps beyond it; the rim of an exact disc or tube reaches 2.4


def blank_pixels(frames: np.ndarray) -> np.ndarray:
    """Mark ``(views, rows, columns)`` that hold one value, with a jump to the data beside."""
    blank = np.zeros(frames.shape, bool)
    if len(frames) < FEWEST_VIEWS or frames.shape[2] < FEWEST_COLUMNS:
        return blank
    repeats = (frames[0] == frames[-1]).any(axis=1)
    repeats |= (frames[..., [0, -1]] == frames[..., [1, -2]]).any(axis=(0, 2))
    for row in np.flatnonzero(repeats):
        views = np.nan_to_num(frames[:, row])
        blank[:, row] = _with_jumps(views, _suspects(views) & np.isfinite(frames[:, row]))
    return blank


def _suspects(views: np.ndarray) -> np.ndarray:
    """Columns that never change, as a centred rod's may too, and borders at a clipped value."""
    is_static, highest = (views == views[0]).all(axis=0), views == views.max()
    is_alone = ~ndimage.binary_opening(is_static, np.ones(FEWEST_VIEWS, bool))
    columns = is_static & ((views[0] == 0) | highest[0] & is_alone)
    for end in (0, -1):
        columns |= runs_from_ends(is_static & (views[0] == views[0, end]))
    return columns | runs_from_ends(highest)


def _with_jumps(views: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """Keep the patches at whose sides the values mostly jump."""
    labels, count = ndimage.label(suspects)
    sides = []
    for values, own in ((views, labels), (views[:, ::-1], labels[:, ::-1])):
        view, column = np.nonzero((own[:, :-3] > 0) & (own[:, 1:-2] == 0))
        steps = abs(np.diff(values[view[:, None], column[:, None] + np.arange(4)]))
        sides.append((own[view, column], steps[:, 0] > _JUMP * steps[:, 1:].max(axis=1)))
    patch, jumps = map(np.concatenate, zip(*sides, strict=True))
    votes = np.bincount(patch, 2.0 * jumps - 1, count + 1)
    return np.asarray(votes > 0)[labels]
