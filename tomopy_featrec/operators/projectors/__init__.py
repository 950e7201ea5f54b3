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
