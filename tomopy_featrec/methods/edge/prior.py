"""What the ``edge`` method expects of a gradient field, learnt again and again from the field.

Where there is an edge already, v costs less: that undoes the shrinkage of strong edges and lets
broken ones close. Where nearby vectors agree on a direction, the part of v along the edge is
damped: that keeps edges smooth and leaves corners alone.
"""

import numpy as np

from ...machine.jit import compiled
from ...solver.blur import blur
from ...solver.penalties import along_row
from ..batch import Batch

_DIRECTION_WIDTH, _TREND_WIDTH = 1.6, 2.7  # pixels over which directions and v are averaged
_OUTSIDE_PRICE = 0.15


class EdgePrior:
    """The penalty Σ w |v| + (t · v)² with weights w and edge directions t from an earlier v."""

    def __init__(self, batch: Batch, wedge: float) -> None:
        self._team = batch.team
        self._weights, self._length = batch.new_images(), batch.new_images()
        self._moments = [batch.new_images() for _ in range(3)]
        self._tangents = batch.new_images(2)
        # A wider, deeper trough of weights lets an edge that no view saw slide into place.
        self._edge_width = 0.8 + 0.7 * wedge
        self._trend_gain = 0.3 + 0.9 * wedge
        self._base = _base_weights(batch)
        self._weights[:] = self._base

    def learn(self, field: np.ndarray, lam: np.ndarray, scratch: np.ndarray) -> None:
        """Fit the weights and directions to ``field``, overwriting ``scratch`` of its shape."""
        rows, columns = field.shape[:2]
        team, spare = self._team, scratch.reshape(2, *self._length.shape)[0]
        for kind, target in enumerate([self._length, *self._moments]):
            team.share(_moment, rows, field, kind, spare)
            blur(spare, _DIRECTION_WIDTH if kind else self._edge_width, target, team)
        blur(field, _TREND_WIDTH, scratch, team)
        typical = _typical_length(self._length) + 1e-12
        per_edge = along_row(5 / typical, columns)
        per_trend = along_row(self._trend_gain / (np.maximum(lam, 1e-3) * typical), columns)
        # The noisier the data, the harder edges are straightened, and the less they need to agree.
        damping = along_row(0.004 + 2.5 * lam, columns)
        per_spread = along_row(1 / (0.017 + 0.75 * lam), columns)
        team.share(_weigh, rows, self._length, scratch, per_edge, per_trend, self._weights)
        self._weights *= self._base
        team.share(_orient, rows, *self._moments, damping, per_spread, self._tangents)

    def descend_and_shrink(
        self,
        point: np.ndarray,
        stream: np.ndarray,
        gradient: np.ndarray,
        step: np.ndarray,
        curl_step: float,
        threshold: np.ndarray,
    ) -> None:
        """Overwrite the data term's ``gradient`` with the whole step from ``point``."""
        rows, columns = point.shape[:2]
        steps = along_row(step, columns), np.float32(curl_step / 2), along_row(threshold, columns)
        prior = self._weights, self._tangents
        self._team.share(_descend_and_shrink, rows, point, stream, *steps, *prior, gradient)


def _base_weights(batch: Batch) -> np.ndarray:
    """Make v cheaper outside the field of view of a sample that overhangs it.

    Few rays pass there, so at the full price that part's data would be explained by a false rim.
    """
    if not batch.is_truncated:
        return np.ones((), np.float32)
    weights = batch.new_images()
    radius = np.hypot(*np.ix_(*(np.arange(n) - (n - 1) / 2 for n in weights.shape[:2])))
    for index, one in enumerate(batch.sinograms):
        # A sample that only grazes the detector's end has little out there to explain.
        price = np.interp(one.cut_off, [0, 0.2], [1, _OUTSIDE_PRICE])
        weights[..., index] = np.interp(radius / one.radius, [1, 1.17], [1, price])
    return weights


@compiled
def _moment(start: int, stop: int, field: np.ndarray, kind: int, target: np.ndarray) -> None:
    """Write |v|, |v|², or the real or imaginary part of v² with v as a complex number."""
    for row in range(start, stop):
        v, out = field[row].ravel(), target[row].ravel()
        for k in range(out.size):
            a, b = v[2 * k], v[2 * k + 1]
            if kind == 0:
                out[k] = np.sqrt(a * a + b * b)
            elif kind == 1:
                out[k] = a * a + b * b
            else:
                out[k] = a * a - b * b if kind == 2 else (a + a) * b


@compiled
def _typical_length(length: np.ndarray) -> np.ndarray:
    """Return Σ length³ / Σ length² for each slice: the strong edges, but not one bright speck."""
    rows, columns, slices = length.shape
    cubes, squares = np.zeros(columns * slices), np.full(columns * slices, 1e-40)
    for row in range(rows):
        values = length[row].ravel()
        for k in range(values.size):
            square = np.float64(values[k]) ** 2
            squares[k] += square
            cubes[k] += square * values[k]
    return cubes.reshape(columns, slices).sum(0) / squares.reshape(columns, slices).sum(0)


@compiled
def _weigh(
    start: int,
    stop: int,
    length: np.ndarray,
    trend: np.ndarray,
    per_edge: np.ndarray,
    per_trend: np.ndarray,
    weights: np.ndarray,
) -> None:
    one = np.float32(1)
    for row in range(start, stop):
        near, wide, out = length[row].ravel(), trend[row].ravel(), weights[row].ravel()
        for k in range(out.size):
            slope = np.sqrt(wide[2 * k] * wide[2 * k] + wide[2 * k + 1] * wide[2 * k + 1])
            out[k] = one / ((one + per_edge[k] * near[k]) * (one + per_trend[k] * slope))


@compiled
def _orient(
    start: int,
    stop: int,
    squares: np.ndarray,
    reals: np.ndarray,
    imaginaries: np.ndarray,
    damping: np.ndarray,
    per_spread: np.ndarray,
    tangents: np.ndarray,
) -> None:
    """Write the structure tensor's minor axis; its squared length is the share to remove."""
    zero, half, one, tiny = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-18)
    for row in range(start, stop):
        energy, real = squares[row].ravel(), reals[row].ravel()
        imaginary, out = imaginaries[row].ravel(), tangents[row].ravel()
        for k in range(energy.size):
            x, y = real[k] / (energy[k] + tiny), imaginary[k] / (energy[k] + tiny)
            coherence = np.sqrt(x * x + y * y)
            doubt = one + per_spread[k] * max(one - coherence, zero) / (one + coherence)
            share = half * damping[k] / ((doubt * doubt + damping[k]) * (coherence + tiny))
            sine = np.sqrt(share * max(coherence - x, zero))
            out[2 * k] = -sine if y > zero else sine
            out[2 * k + 1] = np.sqrt(share * max(coherence + x, zero))


@compiled
def _descend_and_shrink(
    start: int,
    stop: int,
    point: np.ndarray,
    stream: np.ndarray,
    step: np.ndarray,
    curl_step: float,
    threshold: np.ndarray,
    weights: np.ndarray,
    tangents: np.ndarray,
    gradient: np.ndarray,
) -> None:
    slices = point.shape[2]
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-18)
    for row in range(start, stop):
        v, out = point[row].ravel(), gradient[row].ravel()
        weight, tangent = weights[row].ravel(), tangents[row].ravel()
        above, below = stream[row].ravel(), stream[row + 1].ravel()
        above_right, below_right = above[slices:], below[slices:]
        for k in range(weight.size):
            falling, rising = above[k] - below_right[k], below[k] - above_right[k]
            a = v[2 * k] - step[k] * out[2 * k] - curl_step * (rising + falling)
            b = v[2 * k + 1] - step[k] * out[2 * k + 1] - curl_step * (rising - falling)
            along = a * tangent[2 * k] + b * tangent[2 * k + 1]
            a, b = a - along * tangent[2 * k], b - along * tangent[2 * k + 1]
            keep = max(zero, one - threshold[k] * weight[k] / (np.sqrt(a * a + b * b) + tiny))
            out[2 * k], out[2 * k + 1] = a * keep, b * keep
