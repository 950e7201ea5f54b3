"""The compiled passes over views ``(bins, slices)``: blurs, and the data term's weighting W.

W compares rays in pairs: r · W r = 1/2 Σ K(i - j) t_i t_j (r_i - r_j)², with the trust t in each
ray and a kernel K of two exponentials. So a view's level does not count, and a ray that is left
out can only lower the curvature, never raise it as the edge of a mask does under a ramp filter.
"""

import numpy as np

from ...machine.jit import compiled
from ...machine.lanes import filter_lanes
from ...machine.packs import PACK, load, pack_of, store


@compiled
def blur_views(
    start: int, stop: int, spare: np.ndarray, views: np.ndarray, half: np.ndarray, table: np.ndarray
) -> None:
    """Blur in place: along the detector by each slice's own taps, and across slices by a table."""
    _, bins, slices = views.shape
    radius = len(half) - 1
    for view in range(start, stop):
        values = views[view]
        for k in range(bins):
            for z in range(0, slices, PACK):
                at = (k + radius) * slices + z
                blurred = filter_lanes(values, k * slices + z, 1, table, z)
                store(spare, at, at - z + slices, blurred)
        for d in range(radius):
            for z in range(slices):  # each end is mirrored, which keeps the blur symmetric
                spare[(radius - 1 - d) * slices + z] = spare[(radius + d) * slices + z]
                end = (radius + bins) * slices + z
                spare[end + d * slices] = spare[end - (d + 1) * slices]
        for k in range(bins):
            for z in range(0, slices, PACK):
                at = (k + radius) * slices + z
                total = load(spare, at) * load(half, z)
                for d in range(1, radius + 1):
                    pair = load(spare, at - d * slices) + load(spare, at + d * slices)
                    total += pair * load(half, d * slices + z)
                store(values, k * slices + z, (k + 1) * slices, total)


@compiled
def weigh_views(
    start: int,
    stop: int,
    spare: np.ndarray,
    residual: np.ndarray,
    trust: np.ndarray,
    decay: np.ndarray,
    gain: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Apply W in place, where K(d) is the sum of two ``gain * decay ** d`` for each slice.

    ``levels`` has a number for each view and slice, which is added to its trusted rays.
    """
    _, bins, slices = residual.shape
    for view in range(start, stop):
        values, weights = residual[view], trust[view]
        for z in range(0, slices, PACK):
            quick, slow = load(gain, z), load(gain, slices + z)
            level = load(levels, view * slices + z)
            for forwards in (True, False):
                quick_sum = slow_sum = quick_mass = slow_mass = pack_of(0)
                for n in range(bins):
                    k = n if forwards else bins - 1 - n
                    value, weight = load(values, k * slices + z), load(weights, k * slices + z)
                    excess = quick * (quick_mass * value - quick_sum)
                    excess += slow * (slow_mass * value - slow_sum)
                    if forwards:
                        store(spare, k * PACK, (k + 1) * PACK, excess + level)
                    else:
                        excess = (excess + load(spare, k * PACK)) * weight
                        store(values, k * slices + z, (k + 1) * slices, excess)
                    quick_sum = (quick_sum + weight * value) * decay[0]
                    slow_sum = (slow_sum + weight * value) * decay[1]
                    quick_mass = (quick_mass + weight) * decay[0]
                    slow_mass = (slow_mass + weight) * decay[1]
