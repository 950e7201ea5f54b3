"""The threshold that two maps of one slice call for, if each is made from half of the views.

Their mean has the sample's edges. Their difference has the errors, and no edge of the sample. So
its edges, the ghosts, show how many false ones a threshold lets through.
"""

import math
from collections.abc import Sequence

import numpy as np

from .detectors import Detector
from .levels import FINEST, Levels, echo_of, field_of_view, largest_within
from .linking import linked_slice

_FEW = 0.05  # ghosts for each edge
_STEPS = 8  # of the bisection, which leave the threshold known to 3 %


def threshold_from_halves(
    detector: Detector, halves: Sequence[tuple[np.ndarray, np.ndarray]]
) -> float | None:
    """Return the lowest ``high`` at which ghosts are few, or as rare as the loss of a sure edge.

    The second limit holds where half of the views are too few, and have far more errors than all.
    Maps are ``(components, rows, columns)``. If they show no edge, there is no threshold.
    """
    slices = [_Comparison(detector, *pair) for pair in halves]
    strongest, sure = max(own.levels.strongest for own in slices), sum(own.sure for own in slices)
    if not sure:
        return None
    below, above = FINEST * strongest, strongest
    for _ in range(_STEPS):
        high = math.sqrt(below * above)
        edges, ghosts, kept = np.sum([own.counts(high) for own in slices], axis=0)
        if ghosts > edges * (_FEW + max(0, 1 - kept / sure)):
            below = high
        else:
            above = high
    return above


class _Comparison:
    """A ridge of the mean or of the difference counts as it stands out from the other one."""

    def __init__(self, detector: Detector, first: np.ndarray, second: np.ndarray) -> None:
        # These are the errors of one half. Under a sparse prior, all views leave nearly as much.
        mean, error = (first + second) / 2, (first - second) / math.sqrt(2)
        self._detector, is_seen = detector, field_of_view(mean.shape[1:])
        (edges, steepness), (ghosts, roughness) = map(detector.ridges, (mean, error))
        self.levels: Levels = detector.levels(mean[:, None])
        self._echo = echo_of(steepness)
        # Where the mean is steeper, an error only moves an edge.
        self._ghosts = ghosts * (is_seen & (ghosts > largest_within(steepness, 1)))
        self._edges = edges * is_seen
        self._is_sure = edges > largest_within(roughness, 1)
        self._is_sure &= self._edges > self.levels.errors
        self.sure = int((self._linked(self._edges, self.levels.errors) & self._is_sure).sum())

    def counts(self, high: float) -> tuple[int, int, int]:
        """Return how many pixels are edges, ghosts, and sure edges."""
        edges, ghosts = (self._linked(own, high) for own in (self._edges, self._ghosts))
        return edges.sum(), ghosts.sum(), (edges & self._is_sure).sum()

    def _linked(self, strengths: np.ndarray, high: float) -> np.ndarray:
        low = self._detector.low_over_high * high
        return linked_slice(strengths, low, np.maximum(high, self._echo))
