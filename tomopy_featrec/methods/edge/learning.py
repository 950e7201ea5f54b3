"""The compiled pass that fits the prior's weights and normals to an image.

Both come from blurred moments of the gradient: its length, and its structure tensor. A ring of
rows holds them, so that no moment takes an array of the batch's size.
"""

from typing import Any

import numpy as np

from ...machine.jit import compiled, inlined
from ...machine.packs import PACK, if_greater, larger, load, pack_of, root, smaller, store
from .stencils import Shape, blur_across, gradient

RADIUS = 3  # of the blurs
RING = 2 * RADIUS + 1
# The rows of ``settings``, each with a value for every place along a row of the batch.
USED, PER_CONTRAST, PER_EDGE, DAMPING, PER_SPREAD, DISCOUNT, PER_RADIUS, SQUARED_X = range(8)
_FLAT = 1e-8  # added to the tensor's diagonal, so that a flat region has no direction


@compiled
def learn_rows(
    start: int,
    stop: int,
    scratch: np.ndarray,
    shape: Shape,
    image: np.ndarray,
    taps: np.ndarray,
    tables: np.ndarray,
    settings: np.ndarray,
    outside_from: float,
    weights: np.ndarray,
    normals: Any,
) -> None:
    """Fill these rows of corners. ``scratch`` is ``(moments, RING + 2, a row and its margins)``."""
    rows, columns, slices, _ = shape
    for row in range(start - RADIUS, stop + RADIUS):
        slot = (row + RING) % RING
        if 0 <= row < rows - 1:
            _moments(row, shape, image, settings, scratch)
            for moment in range(len(scratch)):
                kind = min(moment, 1)
                _blur_in_row(shape, scratch[moment], taps[kind], tables[kind], slot)
        else:
            scratch[:, slot] = 0
        middle = row - RADIUS
        if middle >= start:
            for moment in range(len(scratch)):
                _blur_down(shape, scratch[moment], taps[min(moment, 1)], middle)
            squared_y = (middle - (rows - 2) / 2) ** 2
            first = middle * columns * slices
            _fit(first, squared_y, shape, scratch, settings, outside_from, weights, normals)


@inlined
def _margin(shape: Shape, scratch: np.ndarray) -> int:
    return (scratch.shape[-1] - shape[1] * shape[2]) // 2


@compiled
def _moments(
    row: int, shape: Shape, image: np.ndarray, settings: np.ndarray, scratch: np.ndarray
) -> None:
    _, columns, slices, coupled = shape
    length, step = columns * slices, scratch[0].size
    origin = RING * scratch.shape[2] + _margin(shape, scratch)
    for k in range(0, length - slices, PACK):
        scale = load(settings, USED * length + k) * load(settings, PER_CONTRAST * length + k)
        a, b, c = gradient(image, row * length + k, slices, length, coupled)
        a, b, c = a * scale, b * scale, c * scale
        moments = root(a * a + b * b + c * c), a * a, b * b, a * b, c * c, a * c, b * c
        for moment in range(len(scratch)):
            at = moment * step + origin
            store(scratch, at + k, at + length - slices, moments[moment])


@compiled
def _blur_in_row(
    shape: Shape, lines: np.ndarray, half: np.ndarray, table: np.ndarray, slot: int
) -> None:
    _, columns, slices, coupled = shape
    length, margin = (columns - 1) * slices, _margin(shape, lines)
    source, target = lines[RING], lines[slot]
    if coupled:
        source, first_slice = lines[RING + 1], 0
        for k in range(margin, margin + length, PACK):
            store(source, k, margin + length, blur_across(lines[RING], k, table, first_slice))
            first_slice += PACK
            while first_slice >= slices:
                first_slice -= slices
    for k in range(margin, margin + length, PACK):
        total = load(source, k) * half[0]
        for d in range(1, RADIUS + 1):
            total += (load(source, k - d * slices) + load(source, k + d * slices)) * half[d]
        store(target, k, margin + length, total)


@compiled
def _blur_down(shape: Shape, lines: np.ndarray, half: np.ndarray, row: int) -> None:
    length, margin, width = (shape[1] - 1) * shape[2], _margin(shape, lines), lines.shape[1]
    for k in range(margin, margin + length, PACK):
        total = load(lines, row % RING * width + k) * half[0]
        for d in range(1, RADIUS + 1):
            above, below = (row + RING - d) % RING * width, (row + d) % RING * width
            total += (load(lines, above + k) + load(lines, below + k)) * half[d]
        store(lines, RING * width + k, RING * width + margin + length, total)


@compiled
def _fit(
    first: int,
    squared_y: float,
    shape: Shape,
    scratch: np.ndarray,
    settings: np.ndarray,
    outside_from: float,
    weights: np.ndarray,
    normals: Any,
) -> None:
    _, columns, slices, coupled = shape
    length, step = columns * slices, scratch[0].size
    origin, end = RING * scratch.shape[2] + _margin(shape, scratch), first + length - slices
    for k in range(0, length - slices, PACK):
        at, used = origin + k, load(settings, USED * length + k)
        radius = root(load(settings, SQUARED_X * length + k) + squared_y)
        beyond = (radius * load(settings, PER_RADIUS * length + k) - 1) / outside_from
        price = used - used * load(settings, DISCOUNT * length + k) * smaller(larger(beyond, 0), 1)
        edge = load(scratch, at) * load(settings, PER_EDGE * length + k)
        store(weights, first + k, end, price / (1 + edge))

        xx, yy = load(scratch, at + step) + _FLAT, load(scratch, at + 2 * step) + _FLAT
        xy, zz, xz, yz = load(scratch, at + 3 * step), pack_of(0), pack_of(0), pack_of(0)
        if coupled:
            zz = load(scratch, at + 4 * step) + _FLAT
            xz, yz = load(scratch, at + 5 * step), load(scratch, at + 6 * step)
        x, y, z, agreement = _main_axis(xx, yy, zz, xy, xz, yz)
        doubt = 1 + larger(1 - agreement, 0) * load(settings, PER_SPREAD * length + k)
        damping = load(settings, DAMPING * length + k)
        size = used * root(damping / (doubt * doubt + damping))
        store(normals[0], first + k, end, x * size)
        store(normals[1], first + k, end, y * size)
        if coupled:
            store(normals[2], first + k, end, z * size)


@inlined
def _main_axis(xx: Any, yy: Any, zz: Any, xy: Any, xz: Any, yz: Any) -> Any:
    """Return a tensor's main axis and its share of the trace, by the power method."""
    scale = 1 / (xx + yy + zz)
    xx, yy, zz, xy, xz, yz = xx * scale, yy * scale, zz * scale, xy * scale, xz * scale, yz * scale
    # The column with the largest diagonal entry is never at right angles to the axis.
    x, y, z = if_greater(xx, yy, xx, xy), if_greater(xx, yy, xy, yy), if_greater(xx, yy, xz, yz)
    most = larger(xx, yy)
    x, y, z = if_greater(zz, most, xz, x), if_greater(zz, most, yz, y), if_greater(zz, most, zz, z)
    before = x * x
    for _ in range(3):
        before = x * x + y * y + z * z
        x, y, z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    per_length = 1 / root(x * x + y * y + z * z)
    return x * per_length, y * per_length, z * per_length, 1 / (per_length * root(before))
