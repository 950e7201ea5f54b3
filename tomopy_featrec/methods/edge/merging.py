"""Neighbouring views averaged into one, which keeps their counts and saves their projections."""

import numpy as np

from ...machine.memory import aligned_zeros
from ...sinogram.views import in_order


def groups_of(theta: np.ndarray, radius: float, smear: float) -> list[np.ndarray]:
    """Return runs of views, each of which smears a point at the radius by at most ``smear``."""
    order = in_order(theta, np.ones(theta.size, bool))
    turned = np.unwrap(theta[order] % (2 * np.pi))
    groups, first = [], 0
    for last in range(1, theta.size + 1):
        count = last - first
        # The box that stands for n even views is n / (n - 1) times as wide as their span.
        if (
            last == theta.size
            or abs(turned[last] - turned[first]) * radius * (count + 1) / count > smear
        ):
            groups.append(order[first:last])
            first = last
    return groups


def mean_angles(theta: np.ndarray, groups: list[np.ndarray]) -> tuple[float, ...]:
    return tuple(float(np.angle(np.exp(1j * theta[group]).sum())) for group in groups)


def averaged(
    values: np.ndarray, trust: np.ndarray, groups: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's weighted mean, and its trust relative to that of the largest group."""
    means, trusts = (aligned_zeros((len(groups), *values.shape[1:])) for _ in range(2))
    for group, mean, weight in zip(groups, means, trusts, strict=True):
        for view in group:
            weight += trust[view] ** 2
            mean += trust[view] ** 2 * values[view]
        mean /= np.maximum(weight, 1e-9)
    trusts /= max(map(len, groups))
    return means, np.sqrt(trusts, out=trusts)
