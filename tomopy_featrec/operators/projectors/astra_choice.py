"""Whether to use ASTRA's matrix, call ASTRA directly, or do without it."""

from functools import partial

from . import simd
from .astra_direct import AstraProjector
from .astra_export import matrix_bytes
from .astra_matrix import matrix_projector
from .base import Choice, Geometry

_PASSES_THAT_REPAY_AN_EXPORT = 8  # exporting takes as long as this many direct projections


def choose(
    geometry: Geometry, passes: int, cache_bytes: int, kind: str = "linear", or_simd: bool = False
) -> Choice:
    size = 0 if kind == "cuda" else matrix_bytes(geometry, kind)
    if size > cache_bytes and or_simd:
        return simd.choose(geometry, passes, cache_bytes)
    name = "astra" if kind == "linear" else f"astra:{kind}"
    if kind == "cuda" or size > cache_bytes or passes < _PASSES_THAT_REPAY_AN_EXPORT:
        return Choice(name, partial(AstraProjector, geometry, kind=kind))
    return Choice(
        name, partial(matrix_projector, geometry, kind=kind, cache_bytes=cache_bytes), size
    )
