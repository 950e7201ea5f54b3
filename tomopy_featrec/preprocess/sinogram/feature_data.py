"""The paper's u * y: the line integrals of a feature map, from those of the sample.

In a volume u runs across the detector's rows too. So a row comes as its ``neighbourhood``: an odd
number of sinograms with itself in the middle.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...features.kernels import Kernel, along_views
from .filtering import SHIFT_REACH, filter_views
from .ray_weights import known_rays
from .sinogram import Sinogram


def feature_data(neighbourhood: Sequence[Sinogram], kernel: Kernel, bins: int) -> np.ndarray:
    """Return u * y for the middle row, on a detector of ``bins`` pixels centred on its axis."""
    middle = len(neighbourhood) // 2
    own, rows = neighbourhood[middle], around(neighbourhood, middle, kernel._depth)
    aligned = np.array([_aligned(row, own) for row in rows])
    return filter_rows(aligned, kernel, own.theta, own.center - bins / 2, bins)


def known_feature_rays(neighbourhood: Sequence[Sinogram], kernel: Kernel, bins: int) -> np.ndarray:
    """Mark the rays at which ``feature_data`` is right. A gap spoils the rows next to it too."""
    middle = len(neighbourhood) // 2
    known = known_rays(neighbourhood[middle], bins, kernel._reach, with_air=False)
    for row in (*neighbourhood[:middle][-1:], *neighbourhood[middle + 1 :][:1]):
        known &= known_rays(row, bins, kernel._reach, with_air=False) | ~row.used_views[:, None]
    return known


def filter_rows(
    rows: np.ndarray, kernel: Kernel, theta: np.ndarray, start: float, bins: int
) -> np.ndarray:
    """Return u * y for the middle one of as many rows as the kernel has taps across slices."""
    total = np.zeros((len(theta), bins))
    for taps, flat in kernel._layers:
        mixed, response = np.tensordot(taps[::-1], rows, 1), partial(along_views, flat, theta)
        total += filter_views(mixed, response, start, bins, kernel._reach)
    return total


def around(rows: Any, index: int, reach: int) -> list:
    """Return the rows within ``reach`` of an index. The first and the last row are repeated."""
    return [rows[min(max(k, 0), len(rows) - 1)] for k in range(index - reach, index + reach + 1)]


def _aligned(row: Sinogram, own: Sinogram) -> np.ndarray:
    """Return a row about the axis of ``own``, with the views of ``own`` for those that it lacks."""
    values = row.values
    if row.center != own.center:
        shift = row.center - own.center
        values = filter_views(values, np.ones_like, shift, own.columns, SHIFT_REACH)
    return np.where(row.used_views[:, None], values, own.values)
