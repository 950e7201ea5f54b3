"""The projectors by name. Each is imported when it is chosen, as ASTRA and Numba load slowly."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..runtime.team import Team
from .base import Geometry, Projector

_PASSES_THAT_REPAY_AN_EXPORT = 120  # exporting takes as long as this many direct projections


class Choice(NamedTuple):
    """A projector for one geometry, and the memory that its weights take."""

    name: str
    build: Callable[[Team], Projector]
    weight_bytes: int = 0


def _astra(kind: str, geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    from .astra_direct import AstraProjector
    from .astra_matrix import MatrixProjector, matrix_bytes

    name = "astra" if kind == "linear" else f"astra:{kind}"
    if kind == "cuda" or passes < _PASSES_THAT_REPAY_AN_EXPORT:
        return Choice(name, partial(AstraProjector, geometry, kind=kind))
    if matrix_bytes(geometry, kind) > cache_bytes:
        return Choice(name, partial(AstraProjector, geometry, kind=kind))
    build = partial(MatrixProjector, geometry, kind=kind, cache_bytes=cache_bytes)
    return Choice(name, build, matrix_bytes(geometry, kind))


def _simd(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    from .simd import SimdProjector

    return Choice("simd", partial(SimdProjector, geometry))


def _trapezoid(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    from .trapezoid import TrapezoidProjector

    size = min(cache_bytes, 24 * geometry.rows * geometry.columns * geometry.views)
    return Choice("trapezoid", partial(TrapezoidProjector, geometry, cache_bytes=size), size)


def _auto(geometry: Geometry, passes: int, cache_bytes: int) -> Choice:
    from .astra_matrix import matrix_bytes

    if matrix_bytes(geometry, "linear") > cache_bytes:
        return _simd(geometry, passes, cache_bytes)
    return _astra("linear", geometry, passes, cache_bytes)


# Each takes the geometry, the projections of one lane that are expected, and the bytes that
# stored weights may take.
PROJECTORS: dict[str, Callable[[Geometry, int, int], Choice]] = {
    "auto": _auto,
    "astra": partial(_astra, "linear"),
    "astra:linear": partial(_astra, "linear"),
    "astra:line": partial(_astra, "line"),
    "astra:strip": partial(_astra, "strip"),
    "astra:cuda": partial(_astra, "cuda"),
    "simd": _simd,
    "trapezoid": _trapezoid,
}
