"""Medians, in quick forms. Screening a row takes dozens."""

from typing import Any

import numpy as np


def median(values: np.ndarray, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the median of finite values. NumPy's own is several times slower, to look for NaN."""
    if isinstance(axis, tuple) or not values.size:
        return np.median(values, axis)
    lines = values.ravel() if axis is None else np.moveaxis(values, axis, -1)
    count = lines.shape[-1]
    split = np.partition(lines, count // 2)
    upper = split[..., count // 2]
    lower = upper if count % 2 else split[..., : count // 2].max(axis=-1)
    return (lower + upper) / split.dtype.type(2)


def running_median(lines: np.ndarray, reach: int, mode: Any) -> np.ndarray:
    """Filter along the last axis, with a ``mode`` of ``np.pad``. SciPy would hold Python's lock."""
    from .loops import window_medians  # It loads Numba.

    padded = np.pad(lines.reshape(-1, lines.shape[-1]), [(0, 0), (reach, reach)], mode)
    return window_medians(np.ascontiguousarray(padded), 2 * reach + 1).reshape(lines.shape)
