"""Canny and zero-crossing detectors. Each gives a slice's voxels their edge strength, or zero.

Their input is a ``window``: the feature maps ``(components, 1 or 3, rows, columns)`` of one slice,
or of a slice and its two neighbours. Thresholds are applied later, as they may depend on the whole
volume.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..._checks import number
from .levels import Levels, echo_of, largest_within

_LOW_OVER_HIGH = 0.5  # the usual ratio of Canny's thresholds, used unless both are given
_JUST_BELOW = 0.99  # of the upper threshold: such a ridge can continue an edge, but not begin one
_SURE_SHARE = 0.7  # of its slope, which a true edge keeps when an eighth of the views is left out
_WEAKER_SIDE = 0.4  # the Laplacian must reach this share of the threshold on both sides of a zero


class Detector(ABC):
    """A detector with hysteresis: an edge stays above ``low`` and somewhere exceeds ``high``.

    Thresholds that are None are estimated from the data.
    """

    name: str  # of its feature
    low: float | None
    high: float | None
    low_over_high = 1.0
    ringing = 0.035  # of the usual edge, which its errors can fake beside it

    def trace(self, window: np.ndarray, levels: Levels | None = None) -> tuple[np.ndarray, Levels]:
        """Return the middle slice's edge strengths, and its statistics unless they are given."""
        steepness = self._steepness(window)
        levels = levels or self._levels(window, steepness)
        least = self.low_over_high * levels.errors if self.low is None else self.low
        strengths = self._strengths(window, steepness, least)
        if self.high is None:
            is_echo = strengths < echo_of(steepness[len(steepness) // 2])
            strengths[is_echo] = np.minimum(strengths[is_echo], _JUST_BELOW * levels.errors)
        return strengths.astype(np.float32), levels

    def levels(self, window: np.ndarray) -> Levels:
        """Return the statistics alone. They are zeros if the thresholds are given."""
        return self._levels(window, self._steepness(window))

    def ridges(self, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the strengths of all ridges of a slice that stands alone, and its steepness."""
        steepness = self._steepness(maps[:, None])
        return self._strengths(maps[:, None], steepness, 0), steepness[0]

    def doubtful(self, maps: np.ndarray, with_fewer_views: np.ndarray) -> np.ndarray:
        """Mark where an edge would rest on a few views. About as many are false."""
        slopes, others = self._slopes(maps), self._slopes(with_fewer_views)
        return np.asarray((slopes * (others - _SURE_SHARE * slopes)).sum(axis=0) < 0)

    def _slopes(self, maps: np.ndarray) -> np.ndarray:
        return maps

    def _levels(self, window: np.ndarray, steepness: np.ndarray) -> Levels:
        if self.high is not None:
            return Levels()

        def ridges(least: float) -> np.ndarray:
            strengths = self._strengths(window, steepness, least)
            return strengths[strengths > 0]

        ndim = 2 if len(steepness) == 1 else 3
        return Levels.of(steepness[len(steepness) // 2], ridges, ndim, self.ringing)

    def strength_of_step(self, sigma: float) -> float:
        """Return the strength of an edge at which the density steps by 1."""
        return 1 / (math.sqrt(2 * math.pi) * sigma)

    @abstractmethod
    def _steepness(self, window: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _strengths(self, window: np.ndarray, steepness: np.ndarray, least: float) -> np.ndarray: ...


class Canny(Detector):
    """Maxima of the gradient's length along the gradient."""

    name, low_over_high = "canny", _LOW_OVER_HIGH

    def __init__(self, low: float | None = None, high: float | None = None) -> None:
        low, self.high = check_hysteresis(low, high)
        self.low = _LOW_OVER_HIGH * self.high if low is None and self.high is not None else low

    def _steepness(self, window: np.ndarray) -> np.ndarray:
        from .loops import gradient_lengths  # It loads Numba.

        return gradient_lengths(_for_loops(window))

    def _strengths(self, window: np.ndarray, steepness: np.ndarray, least: float) -> np.ndarray:
        from .loops import ridge_strengths

        return ridge_strengths(_for_loops(window), steepness, float(least))


class Crossings(Detector):
    """The voxels nearest to where the Laplacian changes sign."""

    name = "log_edges"
    ringing = 0.2  # a third derivative rings more

    def __init__(self, threshold: float | None = None) -> None:
        checked = None if threshold is None else number("threshold", threshold, zero=True)
        self.low = self.high = checked

    def strength_of_step(self, sigma: float) -> float:
        """The Laplacian's slope is taken between the pixels on both sides."""
        return super().strength_of_step(sigma) * math.exp(-0.5 / sigma**2) / sigma**2

    def _slopes(self, maps: np.ndarray) -> np.ndarray:
        return np.array(np.gradient(np.pad(maps[0], 1, "edge")))[:, 1:-1, 1:-1]

    def _steepness(self, window: np.ndarray) -> np.ndarray:
        values = window[0].astype(float)
        down, right = np.gradient(np.pad(values[len(values) // 2], 1, "edge"))
        squared = (down**2 + right**2)[1:-1, 1:-1] + ((values[-1] - values[0]) / 2) ** 2
        return np.broadcast_to(np.sqrt(squared), values.shape)

    def _strengths(self, window: np.ndarray, steepness: np.ndarray, least: float) -> np.ndarray:
        values = window[0].astype(float)
        laplacian = values[middle := len(values) // 2]
        changes = (
            _sign_changes(laplacian) | _sign_changes(laplacian.T).T | _sign_changes(values)[middle]
        )
        # The tail of a strong edge is steep too, but where it crosses zero the other side is nearly
        # flat. So the smaller of the two sides limits the strength.
        weaker = np.minimum(largest_within(values.max(0), 1), largest_within(-values.min(0), 1))
        strengths = np.minimum(steepness[middle], weaker / _WEAKER_SIDE)
        return np.where(changes & (strengths > least), strengths, 0)


def check_hysteresis(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Check Canny's thresholds, and derive ``high`` where only ``low`` is given."""
    if high is not None:
        high = number("high", high, zero=True)
    if low is None:
        return None, high
    low = number("low", low, zero=True)
    if high is not None and low > high:
        raise ValueError(f"low ({low:g}) exceeds high ({high:g}). Swap them.")
    return low, low / _LOW_OVER_HIGH if high is None else high


def _for_loops(window: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(window, np.float32 if window.dtype == np.float32 else float)


def _sign_changes(values: np.ndarray) -> np.ndarray:
    """Mark sign changes along the first axis: the value nearer to zero, or an exact zero."""
    sign, size = np.sign(values), abs(values)
    opposite, first_is_nearer = sign[:-1] * sign[1:] < 0, size[:-1] <= size[1:]
    found = np.zeros(values.shape, bool)
    found[:-1] |= opposite & first_is_nearer
    found[1:] |= opposite & ~first_is_nearer
    found[1:-1] |= (sign[1:-1] == 0) & (sign[:-2] * sign[2:] < 0)
    return found
