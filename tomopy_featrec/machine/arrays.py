"""Arrays of whichever library and device a solve runs on."""

from typing import Any

import numpy as np

from .memory import aligned_zeros

# NumPy's, or one that follows the array API standard. Its last axis holds the lanes of a batch.
Array = Any


def zeros_like(other: Array, shape: tuple[int, ...] | None = None, margin: int = 0) -> Array:
    """Return float32 zeros where ``other`` lies. Compiled loops may read ``margin`` beyond them."""
    shape = other.shape if shape is None else shape
    if isinstance(other, np.ndarray):
        return aligned_zeros(shape, margin)
    xp = other.__array_namespace__()
    return xp.zeros(shape, dtype=xp.float32, device=other.device)


def beside(other: Array, values: np.ndarray) -> Array:
    """Return a few numbers as float32, where ``other`` lies."""
    xp = np if isinstance(other, np.ndarray) else other.__array_namespace__()
    where = {} if xp is np else {"device": other.device}
    return xp.asarray(values, dtype=xp.float32, **where)
