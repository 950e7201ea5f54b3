"""Sinograms as rows of a volume, which see their neighbours."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..features.kernels import Kernel, along_views
from .faults import Faults
from .filtering import filter_views
from .noise import is_only_noise, read_noise
from .slices import Sinogram

AIR_REACH = 2  # rows on each side that must show no sample either, alone and averaged
WIDEST_GAP = 2  # rows without a ray in some view, which the rows beside them can stand in for


class Row(Sinogram):
    """The middle one of an odd number of sinograms, whose filters run across all of them."""

    def __init__(self, rows: Sequence[Sinogram]) -> None:
        self._rows, self._middle = rows, len(rows) // 2
        vars(self).update(vars(rows[self._middle]))
        self.is_only_noise = is_air(self._within(AIR_REACH))

    def with_faults(self, faults: Faults) -> Sinogram:
        other = super().with_faults(faults)
        other.is_only_noise = self.is_only_noise
        return other

    def feature_data(self, kernel: Kernel, bins: int) -> np.ndarray:
        aligned = np.array([self._aligned(other) for other in self._within(kernel._depth)])
        return filter_rows(aligned, kernel, self.theta, self.center - bins / 2, bins)

    def known_feature_rays(self, kernel: Kernel, bins: int) -> np.ndarray:
        known = super().known_feature_rays(kernel, bins)
        for other in self._within(1):
            known &= other.known_feature_rays(kernel, bins) | ~other.used_views[:, None]
        return known

    def _within(self, reach: int) -> Sequence[Sinogram]:
        return self._rows[self._middle - reach : self._middle + reach + 1]

    def _aligned(self, other: Sinogram) -> np.ndarray:
        """Return another row about this row's axis, with this row's views for those it lacks."""
        values = other.values
        if other.center != self.center:
            values = filter_views(values, np.ones_like, other.center - self.center, self.columns, 4)
        return np.where(other.used_views[:, None], values, self.values)


def filter_rows(
    rows: np.ndarray, kernel: Kernel, theta: np.ndarray, start: float, bins: int
) -> np.ndarray:
    """Return u * y for the middle one of as many rows as the kernel has taps."""
    total = np.zeros((len(theta), bins))
    for taps, flat in kernel._layers:
        mixed, response = np.tensordot(taps[::-1], rows, 1), partial(along_views, flat, theta)
        total += filter_views(mixed, response, start, bins, kernel._reach)
    return total


def is_air(rows: Sequence[Sinogram]) -> bool:
    """Tell whether these rows show no sample, not even one too faint for a single row."""
    if not all(row.is_only_noise for row in rows):
        return False
    shared = np.logical_and.reduce([row.used_views for row in rows])
    mean = np.mean([row.values[shared] for row in rows], axis=0)
    return bool(shared.any()) and is_only_noise(mean, read_noise(mean, np.isfinite(mean)).roughness)


def around(rows: Any, index: int, reach: int) -> list:
    """Return the rows within ``reach`` of one. The first and the last row continue for ever."""
    return [rows[min(max(k, 0), len(rows) - 1)] for k in range(index - reach, index + reach + 1)]


def bridged(values: np.ndarray, measured: np.ndarray, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of ``(rows, views, columns)``, with its lost views from the rows beside it."""
    row, usable = values[index], measured[index]
    lost = np.flatnonzero(~usable.any(axis=1))
    if lost.size:
        row, usable = row.astype(float), usable.copy()
    for view in lost:
        near = np.arange(max(0, index - WIDEST_GAP), min(len(values), index + WIDEST_GAP + 1))
        near = near[measured[near, view].any(axis=1)]
        above, below = near[near < index][-1:], near[near > index][:1]
        if above.size and below.size and below[0] - above[0] <= WIDEST_GAP + 1:
            ends = np.concatenate([above, below])
            usable[view] = measured[ends, view].all(axis=0)
            weights = abs(ends - index)[::-1] / np.ptp(ends)
            row[view] = weights @ np.where(usable[view], values[ends, view], 0)
    return row, usable
