"""A loop over all numbers of a batch, whose body is written once for the CPU and for a GPU.

The CPU's threads share the rows, and go along each in packs. A GPU has a thread for each number.
"""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

from .jit import compiled
from .packs import PACK
from .team import Team


class Place(NamedTuple):
    """Where a body works: ``k`` numbers into a ``row``, or ``at`` a flat index before its ``end``.

    A place has its turns in order. In a turn it may not read what another place writes.
    """

    row: int
    k: int
    at: int
    end: int
    turn: int


def sweep(
    team: Team, body: Callable[..., None], rows: int, length: int, *args: Any, turns: int = 1
) -> None:
    """Call the ``inlined`` function ``body(place, *args)`` all along so many flat rows."""
    if team.device.is_gpu:
        team.device.launch(body, (rows, turns, length), *args)
    else:
        team.share(_loop_with(body), rows, turns, length, args)


def _loop(start: int, stop: int, turns: int, length: int, args: tuple) -> None:
    for row in range(start, stop):
        first = row * length
        for turn in range(turns):
            for k in range(0, length, PACK):
                _body(Place(row, k, first + k, first + length, turn), *args)


_body: Any = None  # each copy of the loop has its own


@cache
def _loop_with(body: Any) -> Callable[..., None]:
    """Numba's cache tells functions apart by their names, and would never find a closure again."""
    loop = FunctionType(_loop.__code__, globals() | {"_body": body})
    loop.__qualname__ = f"{body.__module__}.{body.__name__}".replace(".", "_")
    return compiled(loop, allocates=False)
