"""ASTRA's weights, exported once for a geometry and kept for further batches."""

import threading

from cachetools import LRUCache

from ...machine.team import Team
from .astra_export import export, matrix_bytes
from .base import Geometry
from .compiled import CompiledProjector

_CACHED_GEOMETRIES = 4  # matrices that are kept, the most recently used ones

_lock = threading.Lock()
_cache: LRUCache = LRUCache(_CACHED_GEOMETRIES)


def matrix_projector(
    geometry: Geometry, team: Team, kind: str, cache_bytes: int
) -> CompiledProjector:
    key = geometry, kind
    # Exporting under the lock makes the other threads help with this matrix, not build their own.
    with team.after_waiting_for(_lock):
        matrix = _cache.pop(key, None)
        while _cache and sum(matrix_bytes(*kept) for kept in (key, *_cache)) > cache_bytes:
            _cache.popitem()
        _cache[key] = matrix or export(geometry, kind, team)
        return CompiledProjector(geometry, team, _cache[key])
