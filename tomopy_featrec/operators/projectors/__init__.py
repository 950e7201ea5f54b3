"""The projectors by name. Each is imported when it is chosen, as ASTRA and Numba load slowly."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from .base import Choice, Geometry

# Takes the geometry, the expected number of projections of one lane, and the bytes that stored
# weights may take.
Chooser = Callable[[Geometry, int, int], Choice]


def _from(module: str, **settings: Any) -> Chooser:
    return lambda *arguments: import_module(module, __name__).choose(*arguments, **settings)


PROJECTORS = {
    "auto": _from(".astra_choice", or_simd=True),
    "astra": _from(".astra_choice"),
    "astra:line": _from(".astra_choice", kind="line"),
    "astra:strip": _from(".astra_choice", kind="strip"),
    "astra:cuda": _from(".astra_choice", kind="cuda"),
    "simd": _from(".simd"),
    "trapezoid": _from(".trapezoid"),
    "cuda": _from(".cuda"),
}


def for_any_beam(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    """A fan gets ASTRA's weights if there is room for them."""
    is_stored = cache_bytes and not geometry.crosses_rows
    return _from(".astra_fan" if is_stored else ".any_beam")(geometry, passes, cache_bytes)
