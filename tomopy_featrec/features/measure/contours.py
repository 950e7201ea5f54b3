"""The edges of a slice as lines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..edges.detectors import Canny
from ..edges.maps import checked_gradient, slice_thresholds
from .field import EdgeField


def contours(
    gradient: ArrayLike,
    low: float | None = None,
    high: float | None = None,
    *,
    return_strength: bool = False,
) -> Any:
    """Return the edges of a slice, to a fraction of a pixel.

    Parameters
    ----------
    gradient : array
        ``(2, rows, columns)``, or ``(2, 1, rows, columns)`` as ``reconstruct`` gives one slice.
    low, high : float, optional
        The thresholds of ``canny``, with its defaults.
    return_strength : bool
        Also return a list with the gradient's length at each point.

    Returns
    -------
    list of numpy.ndarray
        ``(n, 2)`` as (row, column). A closed line ends with its first point.
    """
    field = checked_gradient(gradient, "contours")
    if field.shape[:-2] not in ((2,), (2, 1)):
        raise ValueError(
            f"contours needs one slice, (2, rows, columns), not {field.shape}. Pass "
            "gradient[:, k] for the slice k of a stack, or call surfaces for a volume."
        )
    found = list(lines_of(field.reshape(2, *field.shape[-2:]), Canny(low, high)))
    lines, strengths = ([pair[k] for pair in found] for k in range(2))
    return (lines, strengths) if return_strength else lines


def lines_of(gradient: np.ndarray, detector: Canny) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the points and the strengths of each line."""
    from skimage.measure import find_contours

    if min(gradient.shape) < 2:
        return
    low, high = slice_thresholds(detector, detector.levels(gradient[:, None]))
    field = EdgeField(gradient)
    lines = find_contours(field.level, 0, mask=field.near_edges(low))
    if not lines:
        return
    ends = np.cumsum([len(line) for line in lines])[:-1]
    points = np.concatenate(lines)
    all_strengths = field.strengths(points, field.level)
    are_strong = all_strengths > np.maximum(high, field.echoes(points) * (detector.high is None))
    parts = lines, np.split(all_strengths, ends), np.split(are_strong, ends)
    for line, strengths, is_strong in zip(*parts, strict=True):
        for run in _runs(strengths > low, is_closed=np.array_equal(line[0], line[-1])):
            if run.size > 1 and is_strong[run].any():
                yield line[run], strengths[run]


def _runs(is_kept: np.ndarray, is_closed: bool) -> list[np.ndarray]:
    """Return the indices of each run of kept points. On a closed line a run may wrap around."""
    order = np.arange(is_kept.size)
    if is_closed and not is_kept.all():
        order = np.roll(order[:-1], -int(is_kept.argmin()))
    return [run[is_kept[run]] for run in np.split(order, np.flatnonzero(~is_kept[order]))]
