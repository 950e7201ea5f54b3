"""Work in pieces or on a sample of a limited size, which keeps memory and time flat."""

from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

Items = TypeVar("Items", bound=Sequence)


def chunks(items: Items, size: int) -> list[Items]:
    """Cut a list or a range into runs of this size. The last one may be shorter."""
    return [cast(Items, items[first : first + size]) for first in range(0, len(items), size)]


def at_most(values: np.ndarray, count: int) -> np.ndarray:
    """Return every so-manyth entry along the first axis, so that at most ``count`` remain."""
    return values[:: -(-len(values) // count)]


def evenly_spaced(total: int, count: int) -> list[int]:
    """Return up to ``count`` indices, each in the middle of an equal share of ``total``."""
    return sorted({int((share + 0.5) * total / count) for share in range(count)})
