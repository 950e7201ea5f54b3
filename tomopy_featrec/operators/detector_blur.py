"""A Gaussian point-spread function, across the detector's columns and across its rows."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..machine.jit import compiled
from ..machine.lanes import MOST_LANE_RADIUS, filter_lanes, lane_table
from ..machine.memory import aligned_zeros
from ..machine.packs import PACK, load, store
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
        self._half = _discrete_gaussians(across_columns, bins)
        half = _discrete_gaussians(np.array([across_rows]), min(lanes, MOST_LANE_RADIUS))[:, 0]
        self._table = lane_table(half, (lanes,), 0, lanes)
        self._scratch = aligned_zeros((team.size, (bins + 2 * len(self._half)) * lanes))

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        arguments = source, self._half, self._table, target
        self._team.share(_blur_views, len(source), *arguments, scratch=self._scratch)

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


@compiled
def _blur_views(
    start: int,
    stop: int,
    padded: np.ndarray,
    source: np.ndarray,
    half: np.ndarray,
    table: np.ndarray,
    target: np.ndarray,
) -> None:
    _, bins, lanes = source.shape
    radius = len(half) - 1
    for view in range(start, stop):
        values, result = source[view], target[view]
        for k in range(bins):
            for lane in range(0, lanes, PACK):
                at = (k + radius) * lanes + lane
                blurred = filter_lanes(values, k * lanes + lane, 1, table, lane)
                store(padded, at, at - lane + lanes, blurred)
        for d in range(radius):
            for lane in range(lanes):
                padded[(radius - 1 - d) * lanes + lane] = padded[(radius + d) * lanes + lane]
                end = (radius + bins) * lanes + lane
                padded[end + d * lanes] = padded[end - (d + 1) * lanes]
        for k in range(bins):
            for lane in range(0, lanes, PACK):
                at = (k + radius) * lanes + lane
                total = load(padded, at) * load(half, lane)
                for d in range(1, radius + 1):
                    pair = load(padded, at - d * lanes) + load(padded, at + d * lanes)
                    total += pair * load(half, d * lanes + lane)
                store(result, k * lanes + lane, (k + 1) * lanes, total)
