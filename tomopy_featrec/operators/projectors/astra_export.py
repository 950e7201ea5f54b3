"""ASTRA's projection matrix as tables, read off from back-projections of comb patterns.

A pixel meets two or three neighbouring rays of a view. So back-projecting a view in which every
second or third ray is 1 and the others are 0 gives each pixel exactly one of its weights. That is
thirty times as fast as ASTRA's own export, which copies each number through Python, and it runs on
all cores.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...machine.jit import compiled, inlined
from ...machine.memory import aligned_zeros
from ...machine.team import Team
from .astra_direct import AstraProjector
from .base import Geometry
from .compiled import Matrix
from .gather import BLOCK, FOOTPRINTS
from .kernels import BAND, CHUNK, TILE, first_block_of_tile, is_upright, order_of_views


class _Kind(NamedTuple):
    taps: int  # the rays of a view that can meet one pixel
    layers: int  # of footprints, each of which holds two neighbours
    is_folded: bool


# In ``line``, a ray along the border of two pixels goes to one of them, which breaks the symmetry.
_KINDS = {"linear": _Kind(2, 1, True), "line": _Kind(2, 1, False), "strip": _Kind(3, 2, True)}


@lru_cache(16)  # every block asks
def matrix_bytes(geometry: Geometry, kind: str) -> int:
    own = _KINDS[kind]
    blocks = int(_strips(geometry, own).blocks.sum()) + _backward_blocks(geometry, own)
    return 4 * math.prod(FOOTPRINTS) * own.layers * blocks


def export(geometry: Geometry, kind: str, team: Team) -> Matrix:
    own, theta, shape = _KINDS[kind], geometry.theta, (geometry.rows, geometry.columns)
    places = _forward_places(geometry, own)
    forward, backward = (
        aligned_zeros((own.layers, count, *FOOTPRINTS))
        for count in (places.max() + 1, _backward_blocks(geometry, own))
    )
    rays = np.arange(geometry.bins)[None, :, None]
    combs = (rays % own.taps == np.arange(own.taps)).astype(np.float32)
    own_rows = _own_lines(geometry.rows, own)

    def fill(first: int) -> None:
        images = np.empty((own.taps, *shape), np.float32)
        for view in range(first, min(first + BLOCK, theta.size)):
            one_view = AstraProjector(
                replace(geometry, table=geometry.table[view : view + 1]), Team(), kind
            )
            one_view.adjoint(combs, np.moveaxis(images, 0, 2))
            if own.is_folded:  # so that both tables hold the same numbers, whatever ASTRA rounds
                mirrored = (geometry.bins - 1 - np.arange(own.taps)) % own.taps
                images[:, own_rows:] = images[mirrored, ::-1, ::-1][:, own_rows:]
            seen = images, np.cos(theta[view]), np.sin(theta[view]), geometry.bins
            _fill_backward(*seen, view, theta.size, own_rows, backward)
            _fill_forward(*seen, places[view], forward)

    team.map(fill, range(0, geometry.views, BLOCK))
    return Matrix(forward, places, backward, own.is_folded)


def _own_lines(count: Any, kind: _Kind) -> Any:
    return count - count // 2 * kind.is_folded


def _backward_blocks(geometry: Geometry, kind: _Kind) -> int:
    tiles = -(-_own_lines(geometry.rows, kind) // TILE) * -(-geometry.columns // TILE)
    return tiles * -(-geometry.views // BLOCK) * (TILE * TILE // BLOCK)


class _Strips(NamedTuple):
    """For each view and each strip of BLOCK lines: the ``blocks`` of rays that meet it."""

    first: np.ndarray
    blocks: np.ndarray
    middle: np.ndarray  # the ray through the strip's centre
    along: np.ndarray  # by how many rays a step along the strip moves
    length: np.ndarray


def _strips(geometry: Geometry, kind: _Kind) -> _Strips:
    cos, sin = np.cos(geometry.theta)[:, None], np.sin(geometry.theta)[:, None]
    rows, columns, upright = geometry.rows, geometry.columns, is_upright(cos, sin)
    lines, length = np.where(upright, rows, columns), np.where(upright, columns, rows)
    along, across = np.where(upright, cos, -sin), np.where(upright, -sin, cos)
    tops = np.arange(0, _own_lines(max(rows, columns), kind), BLOCK)
    middle = (geometry.bins - 1) / 2 + (tops + (BLOCK - lines) / 2) * across
    reach = ((length - 1) * abs(along) + (BLOCK - 1) * abs(across) + kind.taps) / 2
    limit = -(-geometry.bins // BLOCK)
    first = np.clip((middle - reach) // BLOCK, 0, limit)
    count = np.clip((middle + reach) // BLOCK + 1, 0, limit) - first
    count *= tops < _own_lines(lines, kind)
    return _Strips(first, count, middle, along, length)


def _forward_places(geometry: Geometry, kind: _Kind) -> np.ndarray:
    """Number the blocks about as ``forward_project`` meets them, so that it reads straight on."""
    strips, theta = _strips(geometry, kind), geometry.theta
    offsets = np.arange(-(-geometry.bins // BLOCK)) - strips.first[..., None]
    is_met = (offsets >= 0) & (offsets < strips.blocks[..., None])
    view, strip, block = np.nonzero(is_met)
    along, upright = strips.along[view, 0], is_upright(np.cos(theta), np.sin(theta))[view]
    # Where the block's rays begin along the strip. They slant, and so begin before their middle.
    begins = ((block + 0.5) * BLOCK - 0.5 - strips.middle[view, strip]) / along
    begins += strips.length[view, 0] / 2 - 0.5
    begins -= (BLOCK - 1) / 2 * (1 + np.sqrt(1 - along**2)) / abs(along)
    rank = np.argsort(order_of_views(np.cos(theta)))[view]
    keys = begins, rank, strip, np.maximum(begins, 0) // CHUNK, strip * BLOCK // BAND, ~upright
    places = np.full(is_met.shape, -1, np.int32)
    places[is_met] = np.argsort(np.lexsort(keys))
    return places


@inlined
def _weight(images: np.ndarray, row: int, column: int, ray: int, bins: int, place: float) -> Any:
    """Return a pixel's weight in a ray, given its ``place`` on the detector."""
    taps, rows, columns = images.shape
    is_inside = (ray >= 0) & (ray < bins) & (row >= 0) & (row < rows)
    if is_inside & (column >= 0) & (column < columns) & (2 * abs(ray - place) < taps):
        return images[ray & 1 if taps == 2 else ray % 3, row, column]
    return np.float32(0)


@compiled
def _fill_backward(
    images: np.ndarray,
    cos: float,
    sin: float,
    bins: int,
    view: int,
    views: int,
    own_rows: int,
    table: np.ndarray,
) -> None:
    (taps, rows, columns), lefts, n = images.shape, table.view(np.int32), view % BLOCK
    for layer in range(len(table)):
        for row in range(own_rows):
            at_left = ((rows - 1) / 2 - row) * sin - (columns - 1) / 2 * cos + (bins - 1) / 2
            for first in range(0, columns, BLOCK):
                block = first_block_of_tile(row, first, view, columns, views)
                block += (row % TILE * TILE + first % TILE) // BLOCK
                for k in range(BLOCK):
                    column, place = first + k, at_left + (first + k) * cos
                    ray = int(np.floor(place + 1 - taps / 2)) + 2 * layer
                    lefts[layer, block, 0, n, k] = n * (bins + 3) + min(max(ray + 1, 0), bins + 1)
                    for side in range(2):
                        weight = _weight(images, row, column, ray + side, bins, place)
                        table[layer, block, 1 + side, n, k] = weight


@compiled
def _fill_forward(
    images: np.ndarray, cos: float, sin: float, bins: int, places: np.ndarray, table: np.ndarray
) -> None:
    (_, rows, columns), upright, lefts = images.shape, is_upright(cos, sin), table.view(np.int32)
    count, length = (rows, columns) if upright else (columns, rows)
    along, across = (cos, -sin) if upright else (-sin, cos)
    step, layers = 1 / along, len(table)
    for layer, strip, rays in np.ndindex(layers, len(places), places.shape[1]):
        block = places[strip, rays]
        if block >= 0:
            for n in range(BLOCK):
                line = strip * BLOCK + n
                at_left = (line - (count - 1) / 2) * across - (length - 1) / 2 * along
                at_left += (bins - 1) / 2
                for k in range(BLOCK):
                    ray = rays * BLOCK + k
                    left = int(np.floor((ray - at_left) * step)) + 2 * layer + 1 - layers
                    padded = min(max(left + 1, 0), length + 1)
                    lefts[layer, block, 0, n, k] = n * (length + 3) + padded
                    for side in range(2):
                        pixel = left + side
                        row, column = (line, pixel) if upright else (pixel, line)
                        weight = _weight(images, row, column, ray, bins, at_left + pixel * along)
                        table[layer, block, 1 + side, n, k] = weight
