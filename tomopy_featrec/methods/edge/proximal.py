"""The proximal map of the edge prior: a few rounds of ascent on its dual, in one pass over memory.

A round has two half-steps. The image follows from the dual, and the dual takes up the part of the
image's gradient that the prior would remove. The dual carries over between iterations.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...machine.devices import Array
from ...machine.jit import compiled, inlined
from ...machine.packs import PACK
from ...machine.sweeps import Place, sweep
from ...machine.team import Team
from ...machine.unrolling import Floats, Index, Pack, dot, maximum, sqrt, unrolled
from .stencils import Axes, divergence, gradient

_STRIP = 8192  # numbers along a row; narrower strips fit the cache better, but are fetched badly


class Primal(NamedTuple):
    """``image`` gets the map of ``point - descent``, kept above ``floor``. All are flat.

    ``floor`` holds one row of the batch, and serves every row.
    """

    point: Array
    descent: Array
    floor: Array
    image: Array


class Penalty(NamedTuple):
    """The gradient's length costs ``threshold``, which holds one row, times ``weights``.

    ``normals`` has an array for each axis. A normal points across an edge, and its squared length
    is the share of the gradient along that edge that is damped.
    """

    threshold: Array
    weights: Array
    normals: tuple[Array, ...]


def proximal_map(
    axes: Axes,
    primal: Primal,
    penalty: Penalty,
    dual: tuple[Array, ...],
    rounds: int,
    rate: float,
    team: Team,
    spans: Array,
) -> None:
    """Sweep bands of rows that narrow with each half-step, and then the gaps between them.

    Each number is computed from the same numbers as by one thread, so it has the same bits. Only
    the part of each row that ``spans`` gives is touched.
    """
    if team.device.is_gpu:  # which has the bandwidth for a pass in each half-step
        (rows, columns, lanes), shared = axes.flat_shape, (spans, axes.strides, tuple(primal), dual)
        for done in range(rounds + 1):
            if done:
                sweep(team, _dual_step, rows - 1, columns * lanes, *shared, rate, tuple(penalty))
            sweep(team, _image_step, rows, columns * lanes, *shared)
        return
    end = 2 * axes.shape[0] - 1
    bands = max(1, min(team.threads, end // (4 * rounds + 4)))
    cuts = [end * band // bands for band in range(bands + 1)]
    narrowing = [(low, high, int(low > 0), -int(high < end)) for low, high in pairwise(cuts)]
    widening = [(cut, cut, -1, 1) for cut in cuts[1:-1]]
    arguments = spans, axes.strides, rounds, rate, tuple(primal), tuple(penalty), dual
    for regions in (narrowing, widening):
        team.map(lambda region: _wave(region, *arguments), regions)


@inlined
def _image_step(place: Place, spans: Array, strides: tuple, primal: tuple, dual: tuple) -> None:
    if spans[2 * place.row, 0] <= place.k < spans[2 * place.row, 1]:
        _update_image(place.at, place.at - place.k, place.end, strides, primal, dual)


@inlined
def _dual_step(
    place: Place,
    spans: Array,
    strides: tuple,
    primal: tuple,
    dual: tuple,
    rate: float,
    penalty: tuple,
) -> None:
    if spans[2 * place.row + 1, 0] <= place.k < spans[2 * place.row + 1, 1]:
        start, end = place.at - place.k, place.end - strides[1]
        _update_dual(place.at, start, end, strides, rate, primal[3], penalty, dual)


@compiled
def _wave(
    region: tuple[int, int, int, int],
    spans: np.ndarray,
    strides: tuple[int, ...],
    rounds: int,
    rate: float,
    primal: tuple,
    penalty: tuple,
    dual: tuple,
) -> None:
    """Do all half-steps in one wave, in which each trails the one before by half a row.

    The wave runs down one narrow strip after another, so that it stays in the core's own cache.
    Each round's strip lies a little further to the left, where the round before is complete.

    Rows of voxels have even places and rows of corners odd ones. ``region`` holds the first place,
    the end, and by how much each of the two moves with every half-step.
    """
    low, high, low_moves, high_moves = region
    length, lag = strides[0], 0
    for stride in strides[1:]:
        lag += stride
    lag += -lag % PACK
    for left in range(0, length + rounds * lag, _STRIP):
        for front in range(low - low % 2, high + 4 * rounds + 1, 2):
            for half_step in range(2 * rounds + 1):
                place = front - half_step
                if not low + low_moves * half_step <= place < high + high_moves * half_step:
                    continue
                row, own = place // 2, left - (half_step + 1) // 2 * lag
                start = row * length
                first = start + max(own, spans[place, 0])
                end = start + min(
                    own + _STRIP, spans[place, 1], length - half_step % 2 * strides[1]
                )
                if half_step % 2 == 0:
                    for at in range(first, end, PACK):
                        _update_image(at, start, end, strides, primal, dual)
                else:
                    for at in range(first, end, PACK):
                        _update_dual(at, start, end, strides, rate, primal[3], penalty, dual)


@unrolled
def _update_image(
    at: Index,
    start: Index,
    end: Index,
    strides: tuple[Index, ...],
    primal: tuple[Floats, ...],
    dual: tuple[Floats, ...],
) -> None:
    point, descent, floor, image = primal
    value = point.load(at) - descent.load(at) + divergence(dual, at, strides)
    image.store(at, end, maximum(value, floor.load(at - start)))


@unrolled
def _update_dual(
    at: Index,
    start: Index,
    end: Index,
    strides: tuple[Index, ...],
    rate: Pack,
    image: Floats,
    penalty: tuple,
    dual: tuple[Floats, ...],
) -> None:
    threshold, weights, normals = penalty
    slopes = gradient(image, at, strides)
    moved = [part.load(at) + slope * rate for part, slope in zip(dual, slopes, strict=True)]
    normal = [part.load(at) for part in normals]
    across, undamped = dot(moved, normal), 1 - dot(normal, normal)
    damped = [m * undamped + across * n for m, n in zip(moved, normal, strict=True)]
    length = sqrt(dot(damped, damped) + 1e-30)
    kept = maximum(1 - weights.load(at) * threshold.load(at - start) / length, 0)
    for part, value, shrunk in zip(dual, moved, damped, strict=True):
        part.store(at, end, value - shrunk * kept)
