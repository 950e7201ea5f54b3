"""What a set of angles covers, and whether that is enough for FBP."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_angles, number, whole_number

_SAME_ANGLE = 1e-4  # radians; float32 angles of many turns differ by less
# Views share a direction if they differ by less: as a share of the usual step, and at the rim.
_TWIN_STEP, _TWIN_PIXELS = 0.2, 2
_SMALLEST_WEDGE = np.deg2rad(8)  # a narrower gap is bridged by the views beside it
_WEDGE_OVER_STEP = 2.5  # golden angles have gaps of up to 1.6 times those nearby
_SHORTEST_ARC = np.pi / 3  # crowding the views into less tells no more about the sample
_FULL_TURN = np.deg2rad(325)  # a few dropped views do not spoil one
_SEVERAL_TURNS = 2.5 * np.pi  # a single turn may overlap its own start
_BANDWIDTH_TIMES_SIGMA = 3  # where a Gaussian's response has fallen to 1 %


def view_weights(theta: np.ndarray, period: float = np.pi) -> np.ndarray:
    """Return the angle that each view stands for.

    Repeated views share their angle, and a missing wedge belongs to no view.
    """
    gaps, direction = _gaps(theta, period)
    steps = _without_wedges(gaps)
    return ((steps + np.roll(steps, 1)) / 2 / np.bincount(direction))[direction]


def coverage(theta: np.ndarray) -> float:
    """Return how many radians of the half turn the views cover."""
    return _coverage(np.asarray(theta, float).tobytes())


@lru_cache(8)  # every slice of a scan asks, several times
def _coverage(angles: bytes) -> float:
    return float(view_weights(np.frombuffer(angles)).sum())


def view_density(views: int, covered: float) -> float:
    """Return the number of views for each of the radians that they cover."""
    return views / max(covered, _SHORTEST_ARC)


def missing_arcs(theta: np.ndarray) -> np.ndarray:
    """Return the first and the last angle ``(n, 2)`` of each wedge of the full turn."""
    gaps, direction = _gaps(theta, 2 * np.pi)
    starts = np.empty(gaps.size)
    starts[direction] = theta
    is_wedge = _without_wedges(gaps) < gaps
    return np.stack([starts, starts + gaps], axis=1)[is_wedge]


def depth_in_arc(theta: np.ndarray) -> np.ndarray:
    """Return how far each view's direction lies from the widest gap of the half turn."""
    gaps, direction = _gaps(theta, np.pi)
    along = np.cumsum(np.roll(gaps, -gaps.argmax() - 1))[:-1]
    place = np.append(0, along)[(direction - gaps.argmax() - 1) % gaps.size]
    return np.minimum(place, place.max() - place)


def has_wedge(theta: np.ndarray) -> bool:
    return bool(coverage(theta) < np.pi - _SMALLEST_WEDGE / 2)


def is_full_turn(theta: np.ndarray) -> bool:
    """Tell whether the views go all the way round."""
    return bool(view_weights(theta, 2 * np.pi).sum() >= _FULL_TURN)


def has_several_turns(theta: np.ndarray) -> bool:
    """Tell whether views in the order of time go round more than once, or begin again."""
    return bool(np.minimum(abs(np.diff(theta)), np.pi).sum() > _SEVERAL_TURNS)


def in_order(theta: np.ndarray, is_used: ArrayLike) -> np.ndarray:
    """Return the views in use, sorted by angle and beginning after the widest gap."""
    used = np.flatnonzero(is_used)
    turned = theta[used] % (2 * np.pi)
    order = np.argsort(turned, kind="stable")
    gaps = np.diff(turned[order], prepend=turned[order[-1:]] - 2 * np.pi)
    return used[np.roll(order, -gaps.argmax())] if used.size else used


def direction_count(theta: np.ndarray, radius: float) -> int:
    """Return how many directions the views of a field of this radius have."""
    return _directions(theta, radius)[0].size if theta.size else 0


def spread_directions(theta: np.ndarray, radius: float, every: int, fold: int) -> np.ndarray:
    """Mark the views of every so-manyth direction, but not the ends of an arc.

    Each ``fold`` marks other ones.
    """
    gaps, direction = _directions(theta, radius)
    is_wedge = _without_wedges(gaps) < gaps
    first = int(np.argmax(gaps * is_wedge)) + 1 if is_wedge.any() else 0
    place = (direction - first) % gaps.size
    every = min(every, gaps.size)
    is_inner = ~(is_wedge | np.roll(is_wedge, 1))[direction] & (gaps.size > 2)
    return np.asarray(((place + fold) % every == every // 2) & is_inner)


def _directions(theta: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """As ``_gaps``, but views that nearly repeat or oppose each other share a direction too."""
    steps = np.sort(_gaps(theta, np.pi)[0])[:-1]
    usual = steps[np.searchsorted(steps.cumsum(), steps.sum() / 2)] if steps.size else 0
    return _gaps(theta, np.pi, max(_SAME_ANGLE, min(_TWIN_STEP * usual, _TWIN_PIXELS / radius)))


def views_needed(columns: int, sigma: float) -> int:
    """Return how many even views over 180° FBP needs to be free of streaks.

    This is the paper's sampling condition: bandwidth times radius. The bandwidth is that of a
    Gaussian of ``sigma`` pixels, or the detector's own if that is less.
    """
    smoothing = number("sigma", sigma, zero=True)
    bandwidth = min(np.pi, _BANDWIDTH_TIMES_SIGMA / smoothing) if smoothing else np.pi
    return math.ceil(bandwidth * whole_number("columns", columns) / 2)


def fbp_suffices(theta: ArrayLike, columns: int, sigma: float) -> bool:
    """Tell whether no gap between these angles is wider than ``views_needed`` allows."""
    gaps, _ = _gaps(check_angles(theta), np.pi)
    return bool(gaps.max() <= np.pi / views_needed(columns, sigma) * 1.001)


def _gaps(
    theta: np.ndarray, period: float, same: float = _SAME_ANGLE
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gap after each distinct direction, and each view's direction."""
    folded = np.mod(np.asarray(theta, float) + same, period)
    order = np.argsort(folded)
    is_new = np.diff(folded[order], prepend=-np.inf) > same
    distinct = folded[order][is_new]
    direction = np.empty(folded.size, int)
    direction[order] = np.cumsum(is_new) - 1
    return np.diff(distinct, append=distinct[0] + period), direction


def _without_wedges(gaps: np.ndarray) -> np.ndarray:
    reach = min(3, gaps.size - 1)
    nearby = [np.roll(gaps, shift) for shift in range(-reach, reach + 1) if shift]
    if not nearby:
        return gaps
    # The second largest, so that a lone view inside a wedge does not hide it.
    step = np.sort(nearby, axis=0)[-2]
    return np.where(gaps > np.maximum(_WEDGE_OVER_STEP * step, _SMALLEST_WEDGE), step, gaps)
