"""The discrete gradient, for any number of axes, on the corners between voxels.

Arrays are made flat. The corner at an index lies half a voxel past the voxel at that index, along
each coupled axis, so the last corner along such an axis is unused.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...machine.unrolling import Floats, Index, Pack, total


class Axes(NamedTuple):
    """The ``shape`` of a batch, ``(rows, columns, *lanes)``, and how many axes the prior couples.

    The first ``coupled`` axes have neighbours. Along the others, images are independent.
    """

    shape: tuple[int, ...]
    coupled: int

    @property
    def flat_shape(self) -> tuple[int, int, int]:
        """Rows, columns, and all lanes together."""
        return self.shape[0], self.shape[1], math.prod(self.shape[2:])

    @property
    def strides(self) -> tuple[int, ...]:
        """How far apart neighbours lie in the flat array, along each coupled axis."""
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(self.coupled))

    def spans(self, radius: float) -> np.ndarray:
        """Return where each flat row enters a cylinder about the axis, and where it leaves.

        Rows of voxels take turns with rows of corners, which hold all that touch those voxels.
        """
        rows, columns, lanes = self.flat_shape
        half = np.sqrt(np.maximum(0, radius**2 - (np.arange(rows) - (rows - 1) / 2) ** 2))
        first = np.maximum(0, np.floor(columns / 2 - half)).astype(np.int64).repeat(2)[:-1]
        first[1::2] = np.minimum(first[:-1:2], first[2::2])
        ends = np.stack([first, columns - first], axis=1)
        ends[1::2, 0] = np.maximum(0, first[1::2] - 1)
        return ends * lanes


def gradient(image: Floats, at: Index, strides: Sequence[Index]) -> list[Pack]:
    """Return the derivative along each axis, as the mean over the parallel edges of a cell."""
    _, differences = _cell(image, at, strides)
    return [difference * 0.5 ** (len(strides) - 1) for difference in differences]


def divergence(field: Sequence[Floats], at: Index, strides: Sequence[Index]) -> Pack:
    """Return minus the transpose of ``gradient``, of a field with an array for each axis."""
    first = at - total(strides)
    terms = (_cell(component, first, strides)[1][axis] for axis, component in enumerate(field))
    return total(terms) * 0.5 ** (len(strides) - 1)


def _cell(values: Floats, at: Index, strides: Sequence[Index]) -> tuple[Pack, list[Pack]]:
    """Return the sum over a cell of two values along each axis, and its summed differences."""
    if not strides:
        return values.load(at), []
    near_sum, near = _cell(values, at, strides[:-1])
    far_sum, far = _cell(values, at + strides[-1], strides[:-1])
    differences = [a + b for a, b in zip(near, far, strict=True)]
    return near_sum + far_sum, [*differences, far_sum - near_sum]
