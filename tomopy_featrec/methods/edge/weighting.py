"""The weighting W of the data term, along the detector.

It rises like FBP's ramp at the frequencies at which neighbouring views overlap, so that all those
scales converge together. Above that it is flat, as suits white noise. Under blurred noise, as
after Paganin's filter, the fine scales are the quiet ones, and the ramp goes on.

W compares rays in pairs: r · W r = 1/2 Σ K(i - j) w_i w_j (r_i - r_j)², with each ray's weight w
and a kernel K of two exponentials. So a view's offset does not count, and leaving a ray out can
only lower the curvature. Under a ramp filter, the edge of a mask would raise it.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...machine.devices import Array
from ...machine.jit import compiled, inlined
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK, load, pack_of, store
from ...machine.sweeps import Place, sweep
from ...machine.team import Team
from ...operators.plan import Plan
from . import constants as c
from .planning import noise_colour, wedge_share


class RampWeighting:
    """W for ray weights ``(views, bins, lanes)``, at ``density`` views for each radian."""

    def __init__(self, weights: np.ndarray, plans: Sequence[Plan], density: float, team: Team):
        views, bins, lanes = weights.shape
        knees, low_shares = np.transpose([_knee_and_low_share(plan, density) for plan in plans])
        self._decay = aligned_zeros((2, lanes))
        self._decay[:] = np.exp(-knees / np.array([[1], [c.LOW_KNEE_RATIO]]))
        self._shares = np.array([np.ones(lanes), low_shares]) / (1 + low_shares)
        self.weights, self._team = team.device.put(weights), team  # they then lie on the device
        self._amplitudes, self._offsets = aligned_zeros((2, lanes)), aligned_zeros((views, lanes))
        shape = weights.shape if team.device.is_gpu else (team.size, PACK * bins)
        self._scratch = team.device.zeros(shape)

    def weigh(
        self, residual: Array, scale: np.ndarray | float = 1, offsets: np.ndarray | float = 0
    ) -> None:
        """Apply each lane's ``scale`` times W in place, and add ``(views, lanes)`` of offsets."""
        unit_sum = (1 - self._decay) / (1 + self._decay)
        self._amplitudes[:], self._offsets[:] = self._shares * unit_sum * scale, offsets
        team, (views, _, lanes) = self._team, residual.shape
        kernel = tuple(map(team.device.put, (self._decay, self._amplitudes, self._offsets)))
        if team.device.is_gpu:
            sweep(team, _weigh_lane, views, lanes, self._scratch, residual, self.weights, kernel)
        else:
            team.share(weigh_views, views, residual, self.weights, kernel, scratch=self._scratch)

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        decay = self._decay.astype(float)
        passed = (1 - decay) ** 2 / (1 - 2 * decay * np.cos(frequency[:, None, None]) + decay**2)
        return np.asarray(((1 - passed) * self._shares).sum(axis=1))


def _knee_and_low_share(plan: Plan, density: float) -> tuple[float, float]:
    geometry, colour = plan.geometry, noise_colour(plan)
    # Edges in a missing wedge converge only under a ramp that reaches further.
    highest = c.HIGHEST_KNEE * (1 + wedge_share(geometry))
    views_per_column = np.pi * density / geometry.columns
    knee = min(highest, math.hypot(c.KNEE, c.KNEE_PER_VIEW * views_per_column))
    low_share = c.LOW_KNEE_SHARE
    if geometry.is_truncated:
        knee, low_share = max(knee, c.TRUNCATED_KNEE), c.TRUNCATED_LOW_KNEE_SHARE
    return (
        knee * (c.COLOURED_KNEE / knee) ** colour,
        low_share * (c.COLOURED_LOW_KNEE_SHARE / low_share) ** colour,
    )


@compiled
def weigh_views(
    start: int,
    stop: int,
    scratch: np.ndarray,
    residual: np.ndarray,
    weights: np.ndarray,
    kernel: tuple,
) -> None:
    for view in range(start, stop):
        for lane in range(0, residual.shape[2], PACK):
            _weigh(view, lane, residual, weights, kernel, scratch, 0, PACK)


@inlined
def _weigh_lane(
    place: Place, scratch: Array, residual: Array, weights: Array, kernel: tuple
) -> None:
    _, bins, lanes = residual.shape
    first = place.row * bins * lanes + place.k
    _weigh(place.row, place.k, residual, weights, kernel, scratch, first, lanes)


@inlined
def _weigh(
    view: int,
    lane: int,
    residual: Array,
    weights: Array,
    kernel: tuple,
    scratch: Array,
    first: int,
    stride: int,
) -> None:
    """Apply W in place, where K(d) is the sum of two ``amplitude * decay ** d`` for each lane.

    Each exponential is a running sum, once from the left and once from the right. In between,
    ``scratch`` keeps a pack for each ray. The ``kernel`` also has an offset for each view and lane,
    which is added times the ray's weight.
    """
    (_, bins, lanes), (decay, amplitudes, offsets) = residual.shape, kernel
    narrow, wide = load(amplitudes, lane), load(amplitudes, lanes + lane)
    narrow_decay, wide_decay = load(decay, lane), load(decay, lanes + lane)
    offset = load(offsets, view * lanes + lane)
    for forwards in (True, False):
        narrow_sum = wide_sum = narrow_weight = wide_weight = pack_of(0)
        for n in range(bins):
            k = n if forwards else bins - 1 - n
            ray, kept = (view * bins + k) * lanes, first + k * stride
            value, weight = load(residual, ray + lane), load(weights, ray + lane)
            excess = narrow * (narrow_weight * value - narrow_sum)
            excess += wide * (wide_weight * value - wide_sum)
            if forwards:
                store(scratch, kept, kept + stride, excess + offset)
            else:
                store(residual, ray + lane, ray + lanes, (excess + load(scratch, kept)) * weight)
            narrow_sum = (narrow_sum + weight * value) * narrow_decay
            wide_sum = (wide_sum + weight * value) * wide_decay
            narrow_weight = (narrow_weight + weight) * narrow_decay
            wide_weight = (wide_weight + weight) * wide_decay
