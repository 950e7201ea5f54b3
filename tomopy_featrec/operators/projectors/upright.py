"""The projection of any beam onto a detector whose columns stand in planes along the z axis.

A column of voxels then shows in the same few columns of the detector from top to bottom, and is
only stretched and shifted along them. So the slices can be taken in packs, and so can the
detector's rows. Each voxel has the triangular footprint of linear interpolation, as with ASTRA's
``linear``. Both directions use the same weights, and so are exact adjoints.
"""

from typing import Any

import numpy as np

from ...machine.devices import Array
from ...machine.jit import inlined
from ...machine.packs import (
    PACK,
    absolute,
    add_to,
    clipped,
    floor,
    load,
    maximum,
    pack_of,
    pack_size,
    places_in_pack,
)
from ...machine.sweeps import Place, sweep
from ...machine.team import Team

_AT_ONCE = 4  # views, or rows of the image, that share what a core has in its cache
_WARP = 32  # threads of a GPU that go along a column together
_NARROWEST = np.float32(0.5)  # pixels to each side; a narrower footprint could slip between rays
_NEAREST = np.float32(0.05)  # of the way from the source to the axis
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


class Upright:
    """``matrices`` take (x, y, lane, 1) to w times (bin, row, 1). In a flat beam, rows are lanes.

    A voxel's shadow adds up to 1 / w² over the detector, or to 1 / w over a flat beam's row.
    """

    def __init__(self, matrices: np.ndarray, is_flat: bool, team: Team) -> None:
        (ux, uy, _, _), (vx, vy, _, _), (*_, w) = matrices.transpose(1, 2, 0)
        # A ray rises by so many rows from one line of voxels to the next, and must not skip any.
        rise = abs(ux * vy - uy * vx) / np.maximum(abs(ux), abs(uy))
        is_level = abs(matrices[:, 2, :2]).max() == 0  # a cone's rays rise too little to matter
        table = np.c_[matrices.reshape(-1, 12), is_level * rise / abs(w)]
        self._table, self._is_flat = team.device.put(table.astype(np.float32)), is_flat
        self._team, self._threads = team, _WARP if team.device.is_gpu else PACK

    def forward(self, image: Array, views: Array) -> None:
        views[...] = 0
        tile = (1, 1) if self._team.device.is_gpu else (_AT_ONCE, len(image))
        tiles = -(-len(views) // tile[0]) * -(-len(image) // tile[1])
        self._sweep(_project, tiles, tile, image, views)

    def adjoint(self, views: Array, image: Array) -> None:
        image[...] = 0
        rows, columns, _ = image.shape
        pixels = 1 if self._team.device.is_gpu else _AT_ONCE * columns
        self._sweep(_back_project, -(-rows * columns // pixels), pixels, image, views)

    def _sweep(self, body: Any, count: int, tile: Any, image: Array, views: Array) -> None:
        arguments = self._table, self._is_flat, self._threads, image.shape, views.shape
        sweep(
            self._team, body, count, self._threads, tile, *arguments, image.ravel(), views.ravel()
        )


@inlined
def _half_width(spacing: np.float32) -> np.float32:
    """Only triangles as wide as a multiple of their spacing add up to a constant."""
    if spacing >= _NARROWEST:
        return spacing
    return spacing * np.float32(-floor(-_NARROWEST / max(spacing, np.float32(1e-3))))


@inlined
def _footprint(
    table: Array, view: int, is_flat: bool, shape: tuple, row: int, column: int
) -> tuple:
    """Return the bin, half width, first row, step, half height and peak of a column of voxels."""
    x, y = np.float32(2 * column - shape[1] + 1) * _HALF, np.float32(shape[0] - 1 - 2 * row) * _HALF
    depth = table[view, 8] * x + table[view, 9] * y + table[view, 11]
    if depth < _NEAREST * table[view, 11]:  # a corner of a wide grid, at or behind the source
        return -_ONE - _ONE, _HALF, _ZERO, _ONE, _ONE, _ZERO
    near = _ONE / depth
    u = (table[view, 0] * x + table[view, 1] * y + table[view, 3]) * near
    by_x, by_y = table[view, 0] - u * table[view, 8], table[view, 1] - u * table[view, 9]
    width = _half_width(max(abs(by_x), abs(by_y)) * near)
    if is_flat:
        return u, width, _ZERO, _ONE, _ONE, near / width
    first, step = (
        (table[view, 4] * x + table[view, 5] * y + table[view, 7]) * near,
        table[view, 6] * near,
    )
    height = max(_half_width(step), table[view, 12])
    return u, width, first, step, height, near * near / (width * height)


@inlined
def _within(low: np.float32, span: np.float32, least: int, end: int) -> tuple:
    """Return a range that holds the integers in a span above ``low``, as far as the limits allow.

    Its length does not depend on ``low``, so that the processor can foresee where a loop ends.
    """
    first = floor(low) + 1
    return max(least, first), min(end, first - floor(-span))


@inlined
def _resampled(
    values: Array,
    lines: tuple,
    shares: tuple,
    size: int,
    first: Any,
    step: Any,
    per_half: Any,
    half: Any,
) -> Any:
    """Return the triangle's sums at a pack of evenly spaced places along a mix of two lines.

    The places are nearly as far apart as the samples. So a few shifted packs hold all their
    neighbours, and nothing has to be gathered.
    """
    drift, total = np.float32(pack_size() - 1) * (step - _ONE), pack_of(0)
    start, stop = _within(
        first + (min(drift, _ZERO) - half), half + half + abs(drift), 1 - pack_size(), size
    )
    places = (places_in_pack() * (step - _ONE) + (first - np.float32(start))) * per_half
    for shift in range(start, stop):
        weight = maximum(pack_of(1) - absolute(places), pack_of(0))
        places = places - per_half
        if shift < 0 or shift + pack_size() > size:
            index = places_in_pack() + np.float32(shift)
            weight = weight * clipped(
                (index + _ONE) * (np.float32(size) - index), pack_of(0), pack_of(1)
            )
        mixed = load(values, lines[0] + shift) * shares[0]
        if len(lines) > 1:
            mixed += load(values, lines[-1] + shift) * shares[-1]
        total += mixed * weight
    return total


@inlined
def _project(
    place: Place,
    tile: tuple,
    table: Array,
    is_flat: bool,
    stride: int,
    shape: tuple,
    detector: tuple,
    image: Array,
    views: Array,
) -> None:
    (rows, columns, lanes), (count, bins, size) = shape, detector
    groups = (count + tile[0] - 1) // tile[0]
    first_view, top = place.row % groups * tile[0], place.row // groups * tile[1]
    for row in range(top, min(rows, top + tile[1])):
        for view in range(first_view, min(count, first_view + tile[0])):
            for column in range(columns):
                u, width, first, step, height, peak = _footprint(
                    table, view, is_flat, shape, row, column
                )
                left, right = _within(u - width, width + width, 0, bins)
                span = step * np.float32(lanes - 1) + height + height
                low, high = _within(first - height, span, 0, size * (left < right))
                line, per_step, slope = (row * columns + column) * lanes, _ONE / step, _ONE / width
                half, per_half = height * per_step, step / height
                v = low - low % pack_size() + place.k
                while v < high:  # a range with this stride would begin with a division
                    z = (np.float32(v) - first) * per_step
                    own = _resampled(image, (line,), (peak,), lanes, z, per_step, per_half, half)
                    for k in range(left, right):
                        at, share = (view * bins + k) * size, _ONE - abs(np.float32(k) - u) * slope
                        add_to(views, at + v, at + size, own * max(share, _ZERO))
                    v += stride


@inlined
def _back_project(
    place: Place,
    pixels: int,
    table: Array,
    is_flat: bool,
    stride: int,
    shape: tuple,
    detector: tuple,
    image: Array,
    views: Array,
) -> None:
    (rows, columns, lanes), (count, bins, size), begin = shape, detector, place.row * pixels
    top, leftmost = begin // columns, begin % columns
    for view in range(count):
        for row in range(top, min(rows, top + (pixels + columns - 1) // columns)):
            for column in range(leftmost, min(columns, leftmost + pixels)):
                u, width, first, step, height, peak = _footprint(
                    table, view, is_flat, shape, row, column
                )
                left, right = _within(u - width, width + width, 0, bins)
                line, per_step, slope = (row * columns + column) * lanes, _ONE / step, peak / width
                span, per_half = np.float32(size - 1) + height + height, _ONE / height
                low, high = _within((-height - first) * per_step, span * per_step, 0, lanes)
                for k in range(left, right, 2):
                    at, other = (view * bins + k) * size, min(k + 1, right - 1)
                    lines = at, at + (other - k) * size
                    second = (peak - abs(np.float32(other) - u) * slope) * np.float32(other - k)
                    shares = max(peak - abs(np.float32(k) - u) * slope, _ZERO), max(second, _ZERO)
                    lane = low - low % pack_size() + place.k
                    while lane < high:
                        v = first + step * np.float32(lane)
                        own = _resampled(views, lines, shares, size, v, step, per_half, height)
                        add_to(image, line + lane, line + lanes, own)
                        lane += stride
