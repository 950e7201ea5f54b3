"""Work in pieces of a limited size, which keeps the memory flat."""

from collections.abc import Sequence
from typing import TypeVar, cast

Items = TypeVar("Items", bound=Sequence)


def chunks(items: Items, size: int) -> list[Items]:
    """Cut a list or a range into runs of this size. The last one may be shorter."""
    return [cast(Items, items[first : first + size]) for first in range(0, len(items), size)]
