"""ASTRA's ``linear`` weights without a matrix: each is computed when it is needed."""

from functools import partial

from .base import Choice, Geometry
from .compiled import CompiledProjector


def choose(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    return Choice("simd", partial(CompiledProjector, geometry))
