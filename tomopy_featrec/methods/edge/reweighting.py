"""The pass that fits the prior's weights and normals to an image.

Both come from blurred moments of the gradient: its length, and its structure tensor. On the CPU a
ring buffer of rows holds them, so that no moment takes an array of the batch's size.
"""

from itertools import combinations_with_replacement

import numpy as np

from ...machine.devices import Array
from ...machine.jit import compiled, inlined
from ...machine.lanes import blur_lanes, filter_lanes
from ...machine.packs import PACK, load, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team
from ...machine.unrolling import (
    Floats,
    Index,
    Pack,
    dot,
    if_greater,
    maximum,
    minimum,
    sqrt,
    total,
    unrolled,
)
from .gaussian import blur_with
from .stencils import Axes, gradient

RADIUS = 3  # of the blurs
RING = 2 * RADIUS + 1  # rows in the ring buffer; two more lines follow it, for work in progress
# The rows of ``settings``, each with a value for every place along a row of the batch.
USED, PER_CONTRAST, PER_EDGE, DAMPING, PER_SPREAD, DISCOUNT, PER_RADIUS, SQUARED_X = range(8)
_ISOTROPIC = 1e-8  # added to the tensor's diagonal, so that a flat region has no direction
_POWER_STEPS = 3  # enough wherever one direction dominates, and elsewhere nothing is damped

Shape = tuple[int, int, int]  # rows, columns, lanes


def reweight_at_once(
    team: Team,
    axes: Axes,
    image: Array,
    taps: np.ndarray,
    lane_tables: Array,
    settings: Array,
    outside_ramp: float,
    weights: Array,
    normals: tuple,
) -> None:
    """Do what ``reweight_rows`` does in a pass for each step, as suits a GPU."""
    rows, columns, lanes = shape = axes.flat_shape
    moments, spare = team.device.zeros((moment_count(axes), *shape)), team.device.zeros(shape)
    corners, shared = (rows - 1, columns * lanes), (settings, lanes, moments)
    sweep(team, _moments_at, *corners, *shared, image, axes.strides)
    for number, moment in enumerate(moments):
        blur, source, target = min(number, 1), moment, spare
        for stride, table in zip(axes.strides[2:], lane_tables[blur], strict=True):
            blur_lanes(source, table, stride, target, team)
            source, target = target, source
        blur_with(taps[blur], source, moment, team)
    sweep(team, _weights_at, *corners, *shared, outside_ramp, weights, normals)


def moment_count(axes: Axes) -> int:
    return 1 + axes.coupled * (axes.coupled + 1) // 2


@inlined
def _moments_at(
    place: Place, settings: Array, lanes: int, moments: Array, image: Array, strides: tuple
) -> None:
    lines = moments, place.at, place.end - lanes, image.size
    _store_moments(image, place.at, strides, (settings, place.k, strides[0]), lines)


@inlined
def _weights_at(
    place: Place,
    settings: Array,
    lanes: int,
    moments: Array,
    outside_ramp: float,
    weights: Array,
    normals: tuple,
) -> None:
    (_, rows, columns, _), at, end = moments.shape, place.at, place.end - lanes
    setting, own = (settings, place.k, columns * lanes), (moments, at, weights.size)
    y = np.float32(2 * place.row - rows + 2) * np.float32(0.5)
    _store_weights(setting, own, y * y, outside_ramp, weights, at, end)
    _store_normals(setting, own, normals, at, end)


@compiled
def reweight_rows(
    start: int,
    stop: int,
    scratch: np.ndarray,
    shape: Shape,
    strides: tuple[int, ...],
    image: np.ndarray,
    taps: np.ndarray,
    lane_tables: np.ndarray,
    settings: np.ndarray,
    outside_ramp: float,
    weights: np.ndarray,
    normals: tuple,
) -> None:
    """Fill these rows of corners. ``scratch`` is ``(moments, RING + 2, a row and its margins)``.

    ``taps`` and ``lane_tables`` hold two blurs: for the gradient's length, and for the tensor.
    The tables have an entry for each coupled axis of the lanes.
    """
    rows, columns, lanes = shape
    length, corners = columns * lanes, (columns - 1) * lanes
    line, moment_stride = RING * scratch.shape[2] + _margin(shape, scratch), scratch[0].size
    lane_strides = np.array(strides)[2:]
    for row in range(start - RADIUS, stop + RADIUS):
        slot = (row + RING) % RING
        if 0 <= row < rows - 1:
            for k in range(0, corners, PACK):
                lines = scratch, line + k, line + corners, moment_stride
                _store_moments(image, row * length + k, strides, (settings, k, length), lines)
            for moment in range(len(scratch)):
                blur = min(moment, 1)
                source = _blur_lanes(shape, scratch[moment], lane_strides, lane_tables[blur])
                _blur_columns(shape, scratch[moment], taps[blur], source, slot)
        else:
            scratch[:, slot] = 0
        middle = row - RADIUS
        if middle >= start:
            for moment in range(len(scratch)):
                _blur_rows(shape, scratch[moment], taps[min(moment, 1)], middle)
            first, squared_y = middle * length, (middle - (rows - 2) / 2) ** 2
            for k in range(0, corners, PACK):
                place, moments = (settings, k, length), (scratch, line + k, moment_stride)
                at, end = first + k, first + corners
                _store_weights(place, moments, squared_y, outside_ramp, weights, at, end)
                _store_normals(place, moments, normals, at, end)


@inlined
def _margin(shape: Shape, scratch: np.ndarray) -> int:
    return (scratch.shape[-1] - shape[1] * shape[2]) // 2


@compiled
def _blur_lanes(shape: Shape, lines: np.ndarray, strides: np.ndarray, tables: np.ndarray) -> int:
    """Blur the line after the ring along each coupled axis of the lanes, and say where it is."""
    _, columns, lanes = shape
    start = _margin(shape, lines)
    end = start + (columns - 1) * lanes
    for axis in range(len(strides)):
        source, target = lines[RING + axis % 2], lines[RING + 1 - axis % 2]
        stride, table, lane = strides[axis], tables[axis], 0
        for at in range(start, end, PACK):
            store(target, at, end, filter_lanes(source, at, stride, table, lane))
            lane += PACK
            while lane >= lanes:
                lane -= lanes
    return RING + len(strides) % 2


@compiled
def _blur_columns(shape: Shape, lines: np.ndarray, half: np.ndarray, line: int, slot: int) -> None:
    _, columns, lanes = shape
    source, target, start = lines[line], lines[slot], _margin(shape, lines)
    end = start + (columns - 1) * lanes
    for at in range(start, end, PACK):
        result = load(source, at) * half[0]
        for d in range(1, RADIUS + 1):
            result += (load(source, at - d * lanes) + load(source, at + d * lanes)) * half[d]
        store(target, at, end, result)


@compiled
def _blur_rows(shape: Shape, lines: np.ndarray, half: np.ndarray, row: int) -> None:
    length, margin, width = (shape[1] - 1) * shape[2], _margin(shape, lines), lines.shape[1]
    for at in range(margin, margin + length, PACK):
        result = load(lines, row % RING * width + at) * half[0]
        for d in range(1, RADIUS + 1):
            above, below = (row + RING - d) % RING * width, (row + d) % RING * width
            result += (load(lines, above + at) + load(lines, below + at)) * half[d]
        store(lines, RING * width + at, RING * width + margin + length, result)


def _setting(place: tuple, name: int) -> Pack:
    settings, column, length = place
    return settings.load(column + length * name)


def _moment(moments: tuple, number: int) -> Pack:
    scratch, at, stride = moments
    return scratch.load(at + stride * number)


@unrolled
def _store_moments(
    image: Floats, at: Index, strides: tuple[Index, ...], place: tuple, lines: tuple
) -> None:
    scratch, first, end, stride = lines
    scale = _setting(place, USED) * _setting(place, PER_CONTRAST)
    slopes = [slope * scale for slope in gradient(image, at, strides)]
    products = [a * b for a, b in combinations_with_replacement(slopes, 2)]
    for number, moment in enumerate([sqrt(dot(slopes, slopes)), *products]):
        scratch.store(first + stride * number, end + stride * number, moment)


@unrolled
def _store_weights(
    place: tuple,
    moments: tuple,
    squared_y: Pack,
    outside_ramp: Pack,
    weights: Floats,
    at: Index,
    end: Index,
) -> None:
    """An edge costs less where there is one already, and outside the field of view."""
    used, radius = _setting(place, USED), sqrt(_setting(place, SQUARED_X) + squared_y)
    outside = (radius * _setting(place, PER_RADIUS) - 1) / outside_ramp
    cost = used - used * _setting(place, DISCOUNT) * minimum(maximum(outside, 0), 1)
    weights.store(at, end, cost / (1 + _moment(moments, 0) * _setting(place, PER_EDGE)))


@unrolled
def _store_normals(
    place: tuple, moments: tuple, normals: tuple[Floats, ...], at: Index, end: Index
) -> None:
    """The better the gradients nearby agree on a direction, the longer the normal."""
    axes, entries = range(len(normals)), {}
    for number, (i, j) in enumerate(combinations_with_replacement(axes, 2), 1):
        entry = _moment(moments, number)
        entries[i, j] = entries[j, i] = entry + _ISOTROPIC if i == j else entry
    direction, coherence = _main_axis([[entries[i, j] for j in axes] for i in axes])
    spread = 1 + maximum(1 - coherence, 0) * _setting(place, PER_SPREAD)
    damping = _setting(place, DAMPING)
    length = _setting(place, USED) * sqrt(damping / (spread * spread + damping))
    for normal, component in zip(normals, direction, strict=True):
        normal.store(at, end, component * length)


def _main_axis(tensor: list[list[Pack]]) -> tuple[list[Pack], Pack]:
    """Return a tensor's main axis and that axis's share of the trace, by the power method."""
    per_trace = 1 / total(row[i] for i, row in enumerate(tensor))
    tensor = [[entry * per_trace for entry in row] for row in tensor]
    # The row with the largest diagonal entry is never at right angles to the main axis.
    # A tie, as in a flat region, goes to the axis of the columns.
    vector, largest = tensor[1], tensor[1][1]
    for i in (0, *range(2, len(tensor))):
        row = tensor[i]
        vector = [if_greater(row[i], largest, *pair) for pair in zip(row, vector, strict=True)]
        largest = maximum(largest, row[i])
    for _ in range(_POWER_STEPS):
        previous, vector = vector, [dot(row, vector) for row in tensor]
    per_length = 1 / sqrt(dot(vector, vector))
    coherence = 1 / (per_length * sqrt(dot(previous, previous)))
    return [component * per_length for component in vector], coherence
