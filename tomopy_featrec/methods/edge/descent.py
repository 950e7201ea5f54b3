"""The proximal step: a few rounds of ascent on the prior's dual, in one pass over memory.

A round has two half-steps. The image follows from the dual, and the dual takes up the part of the
image's gradient that the prior would remove. The dual carries over between iterations.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ...machine.jit import compiled, inlined
from ...machine.packs import PACK, larger, load, root, store
from ...machine.team import Team
from .stencils import Shape, divergence, gradient


def descend(team: Team, shape: Shape, rounds: int, *arrays: Any) -> None:
    """Run ``_sweep`` on bands of rows that narrow with each half-step, then on the gaps between.

    Each number is computed from the same numbers as by one thread, so it has the same bits.
    """
    end = 2 * shape[0] - 1
    bands = max(1, min(team.size, end // (4 * rounds + 4)))
    cuts = [end * k // bands for k in range(bands + 1)]
    narrowing = [(a, b, int(a > 0), -int(b < end)) for a, b in pairwise(cuts)]
    for regions in (narrowing, [(cut, cut, -1, 1) for cut in cuts[1:-1]]):
        team.map(lambda region: _sweep(region, shape, rounds, *arrays), regions)


@compiled
def _sweep(
    region: tuple[int, int, int, int],
    shape: Shape,
    rounds: int,
    point: np.ndarray,
    slope: np.ndarray,
    floor: np.ndarray,
    image: np.ndarray,
    dual: Any,
    rate: float,
    threshold: np.ndarray,
    weights: np.ndarray,
    normals: Any,
) -> None:
    """Do the half-steps in a wave, in which rows of voxels are even places and corners odd ones."""
    low, high, low_moves, high_moves = region
    _, columns, slices, coupled = shape
    length = columns * slices
    for front in range(low - low % 2, high + 4 * rounds + 1, 2):
        for half in range(2 * rounds + 1):
            place = front - half
            if not low + low_moves * half <= place < high + high_moves * half:
                continue
            row = place // 2 * length, slices, length
            # Literal flags give each case a loop of its own, without branches.
            if half % 2 == 0 and coupled:
                _image_row(row, True, point, slope, floor, dual, image)
            elif half % 2 == 0:
                _image_row(row, False, point, slope, floor, dual, image)
            elif coupled:
                _dual_row(row, True, image, rate, threshold, weights, normals, dual)
            else:
                _dual_row(row, False, image, rate, threshold, weights, normals, dual)


@inlined
def _image_row(
    row: tuple[int, int, int],
    coupled: bool,
    point: np.ndarray,
    slope: np.ndarray,
    floor: np.ndarray,
    dual: Any,
    image: np.ndarray,
) -> None:
    start, right, down = row
    for at in range(start, start + down, PACK):
        value = load(point, at) - load(slope, at) + divergence(dual, at, right, down, coupled)
        store(image, at, start + down, larger(value, load(floor, at - start)))


@inlined
def _dual_row(
    row: tuple[int, int, int],
    coupled: bool,
    image: np.ndarray,
    rate: float,
    threshold: np.ndarray,
    weights: np.ndarray,
    normals: Any,
    dual: Any,
) -> None:
    start, right, down = row
    end = start + down - right
    for at in range(start, end, PACK):
        a, b, c = gradient(image, at, right, down, coupled)
        a, b = load(dual[0], at) + a * rate, load(dual[1], at) + b * rate
        # A normal's squared length is the share of the slope along its edge that is damped.
        x, y, z = load(normals[0], at), load(normals[1], at), load(normals[2], at)
        across, rest = a * x + b * y, 1 - (x * x + y * y)
        if coupled:
            c = load(dual[2], at) + c * rate
            across, rest = across + c * z, rest - z * z
        u, v, w = a * rest + across * x, b * rest + across * y, c * rest + across * z
        squared = u * u + v * v + (w * w + 1e-30) if coupled else u * u + v * v + 1e-30
        keep = larger(1 - load(weights, at) * load(threshold, at - start) / root(squared), 0)
        store(dual[0], at, end, a - u * keep)
        store(dual[1], at, end, b - v * keep)
        if coupled:
            store(dual[2], at, end, c - w * keep)
