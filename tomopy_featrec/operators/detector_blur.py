"""A Gaussian point-spread function, across the detector's columns and across its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..machine.devices import Array
from ..machine.jit import compiled, inlined
from ..machine.lanes import MOST_LANE_RADIUS, blur_lanes, filter_lanes, lane_table
from ..machine.memory import aligned_zeros
from ..machine.packs import PACK, load, store
from ..machine.sweeps import Place, sweep
from ..machine.team import Team
from .base import Operator, Shape
from .plan import Plan
from .projectors.base import Geometry

_REACH = 3.5  # standard deviations, beyond which a Gaussian has under 0.05 % of its weight


def detector_blur(
    geometry: Geometry, plans: Sequence[Plan], team: Team
) -> tuple[Operator, Geometry] | None:
    across_columns, across_rows = np.transpose([plan.psf for plan in plans])
    if not (across_columns.any() or across_rows.any()):
        return None
    shape = geometry.views, geometry.bins, len(plans)
    return DetectorBlur(shape, across_columns, across_rows[0], team), geometry


class DetectorBlur(Operator):
    """Blurs by a variance ``across_columns`` for each lane, and by one across the lanes.

    The views are mirrored at their ends, and the two blurs commute. That makes the operator its own
    adjoint.
    """

    works_in_place = True

    def __init__(self, shape: Shape, across_columns: np.ndarray, across_rows: float, team: Team):
        if across_rows and np.ptp(across_columns):
            raise ValueError("Rows that blur into each other must share their blur across columns.")
        _, bins, lanes = self.input_shape = self.output_shape = shape
        self._variances, self._team = across_columns, team
        self._half = team.device.put(_discrete_gaussians(across_columns, bins))
        half = _discrete_gaussians(np.array([across_rows]), min(lanes, MOST_LANE_RADIUS))[:, 0]
        self._table = team.device.put(lane_table(half, (lanes,), 0, lanes))
        # The views are blurred across the lanes first: on a GPU all at once, and else one by one.
        self._scratch = team.device.zeros(shape if team.device.is_gpu else (team.size, bins, lanes))

    def forward(self, source: Array, target: Array) -> None:
        (views, bins, lanes), team = source.shape, self._team
        if team.device.is_gpu:
            blur_lanes(source, self._table, 1, self._scratch, team)
            sweep(team, _blur_ray, views * bins, lanes, self._scratch, self._half, target)
        else:
            arguments = source, self._half, self._table, target
            team.share(_blur_views, views, *arguments, scratch=self._scratch)

    adjoint = forward

    def gain(self, frequency: np.ndarray) -> np.ndarray:
        return np.exp(np.outer(np.cos(frequency) - 1, self._variances))


def _discrete_gaussians(variances: np.ndarray, size: int) -> np.ndarray:
    """Return the centre and one side ``(taps, variances)``. Each ends where it would by itself."""
    radii = np.minimum(np.ceil(_REACH * np.sqrt(variances)), size)
    distance = np.arange(int(radii.max()) + 1)[:, None]
    taps = special.ive(distance, variances) * (distance <= radii)
    half = aligned_zeros(taps.shape)
    half[:] = taps / (2 * taps.cumsum(0)[-1] - taps[0])
    return half


@inlined
def _across_columns(values: Array, first: int, bins: int, k: int, lane: int, half: Array) -> Any:
    """Return the blurred pack in bin ``k`` of the view whose first pack lies at ``first``."""
    lanes = half.shape[1]
    total = load(values, first + k * lanes) * load(half, lane)
    for d in range(1, len(half)):
        left, right = max(k - d, d - k - 1), min(k + d, 2 * bins - 1 - k - d)
        pair = load(values, first + left * lanes) + load(values, first + right * lanes)
        total += pair * load(half, d * lanes + lane)
    return total


@inlined
def _blur_ray(place: Place, source: Array, half: Array, target: Array) -> None:
    _, bins, lanes = source.shape
    k = place.row % bins
    blurred = _across_columns(source, place.at - k * lanes, bins, k, place.k, half)
    store(target, place.at, place.end, blurred)


@compiled
def _blur_views(
    start: int,
    stop: int,
    mixed: np.ndarray,
    source: np.ndarray,
    half: np.ndarray,
    table: np.ndarray,
    target: np.ndarray,
) -> None:
    _, bins, lanes = source.shape
    for view in range(start, stop):
        values, result = source[view], target[view]
        for k in range(bins):
            for lane in range(0, lanes, PACK):
                at = k * lanes + lane
                store(mixed, at, (k + 1) * lanes, filter_lanes(values, at, 1, table, lane))
        for k in range(bins):
            for lane in range(0, lanes, PACK):
                blurred = _across_columns(mixed, lane, bins, k, lane, half)
                store(result, k * lanes + lane, (k + 1) * lanes, blurred)
