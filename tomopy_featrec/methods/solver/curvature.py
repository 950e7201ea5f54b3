"""The curvature of a data term 1/2 |A f - y|²_W, whose inverse is the step size.

It is the largest eigenvalue of AᵀWA, also called the Lipschitz constant of the gradient.
"""

from typing import Protocol

import numpy as np

from ...machine.devices import Array
from ...operators.base import Chain

_FREQUENCIES = np.geomspace(1e-3, np.pi, 40)  # gains are smooth enough to be probed at these
# Lanczos' method nears the eigenvalue from below. After the most steps it is within the margin even
# of one that stands alone, and FISTA tolerates a third more before it diverges.
_FEWEST_STEPS, _MOST_STEPS, _MARGIN = 3, 16, 1.15
_SETTLED = 0.02  # the relative residual at which an eigenvalue counts as found


class Weighting(Protocol):
    """W, which is symmetric and positive semi-definite."""

    def weigh(self, residual: Array) -> None:
        """Apply W in place."""

    def gain(self, frequency: np.ndarray) -> np.ndarray | None:
        """As ``Operator.gain``."""


def curvature(model: Chain, weighting: Weighting, couples_lanes: bool = False) -> np.ndarray:
    """Return the curvature for each lane: from the gains if all are known, and else measured."""
    gain, weight = model.gain(_FREQUENCIES), weighting.gain(_FREQUENCIES)
    if gain is None or weight is None:
        return _MARGIN * largest_eigenvalue(model, weighting, couples_lanes)
    return np.broadcast_to((gain**2 * weight).max(axis=0), model.input_shape[-1])


def largest_eigenvalue(model: Chain, weighting: Weighting, couples_lanes: bool) -> np.ndarray:
    """Run Lanczos' method on AᵀWA, for each lane alone unless the model couples them."""
    *image_shape, lanes = model.input_shape
    device, views = model.device, model.new_views()
    previous, vector, product = (device.zeros(model.input_shape) for _ in range(3))

    def by_lane(values: np.ndarray) -> Array:
        return device.put(values.astype(np.float32))

    def dot(first: Array, second: Array) -> np.ndarray:
        sums = device.dot_by_lane(first, second)
        return np.full(lanes, sums.sum()) if couples_lanes else sums

    # The start is half a constant, which RᵀR amplifies most, and half noise, which holds the rest.
    start_shape = *image_shape, lanes if couples_lanes else 1
    vector[:] = device.put(np.random.default_rng(0).random(start_shape, np.float32))
    vector /= by_lane(np.sqrt(dot(vector, vector)))
    tridiagonal, norm = np.zeros((lanes, _MOST_STEPS + 1, _MOST_STEPS + 1)), np.zeros(lanes)
    largest, is_settled = np.zeros(lanes), np.zeros(lanes, bool)
    for step in range(_MOST_STEPS):
        model.forward(vector, views)
        weighting.weigh(views)
        model.adjoint(views, product)
        tridiagonal[:, step, step] = diagonal = dot(product, vector)
        product -= device.xp.multiply(previous, by_lane(norm), out=previous)
        product -= device.xp.multiply(vector, by_lane(diagonal), out=previous)
        tridiagonal[:, step + 1, step] = norm = np.sqrt(dot(product, product))
        values, vectors = np.linalg.eigh(tridiagonal[:, : step + 1, : step + 1])
        # A lane keeps its value once it has settled, however long the others go on.
        largest = np.where(is_settled, largest, values[:, -1])
        if step + 1 >= _FEWEST_STEPS:
            is_settled |= norm * abs(vectors[:, -1, -1]) <= _SETTLED * largest
        if is_settled.all():
            break
        product /= by_lane(np.maximum(norm, 1e-30))
        previous, vector, product = vector, product, previous
    return largest
