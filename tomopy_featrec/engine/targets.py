"""Where the maps of a slice go: through a feature's last step, into an array."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..arguments.requests import Request
from ..edges.maps import slice_edges
from ..edges.thresholds import Levels
from ..features.catalog import Feature


class Target(Protocol):
    feature: Feature

    def store(self, index: int, maps: np.ndarray, theta: np.ndarray) -> None:
        """Take the maps ``(kernels, rows, columns)`` and the angles of any slice, on any thread."""


class Plain:
    """Fills ``output`` with the ``wanted`` slices, each of which needs no other."""

    def __init__(self, feature: Feature, output: np.ndarray, wanted: range) -> None:
        self.feature, self._output, self._wanted = feature, output, wanted

    def store(self, index: int, maps: np.ndarray, theta: np.ndarray) -> None:
        if index not in self._wanted:
            return
        if self.feature.combine is not None:
            maps = self.feature.combine(maps, theta)
        if self.feature.detector is not None:
            maps = slice_edges(self.feature.detector, maps)
        self._output[:, index - self._wanted.start] = maps


class Traced:
    """Fills ``output`` with the strengths of edges, and ``levels`` for their thresholds.

    A slice waits for its neighbours among the ``solved`` ones, and is dropped after them. With
    None for those, each slice stands alone.
    """

    def __init__(
        self,
        feature: Feature,
        output: np.ndarray,
        wanted: range,
        solved: range | None,
        levels: np.ndarray,
    ) -> None:
        self.feature, self._output, self._levels = feature, output, levels
        self._wanted, self._solved = wanted, solved
        self._lock, self._open = threading.Lock(), set(wanted)
        self._waiting: dict[int, np.ndarray] = {}

    def store(self, index: int, maps: np.ndarray, theta: np.ndarray) -> None:
        with self._lock:
            self._waiting[index] = maps
            windows = {
                k: [self._waiting[n] for n in self._window(k)]
                for k in self._open & {index - 1, index, index + 1}
                if self._waiting.keys() >= set(self._window(k))
            }
            self._open -= windows.keys()
            for k in [k for k in self._waiting if self._open.isdisjoint(self._window(k))]:
                del self._waiting[k]
        assert self.feature.detector is not None
        for k, window in windows.items():
            at = k - self._wanted.start
            self._output[0, at], self._levels[at] = self.feature.detector.trace(np.stack(window, 1))

    def _window(self, index: int) -> list[int]:
        if self._solved is None:
            return [index]
        return [n if n in self._solved else index for n in (index - 1, index, index + 1)]


def targets_for(
    requests: Sequence[Request],
    outputs: Sequence[np.ndarray],
    all_levels: Sequence[np.ndarray | None],
    wanted: range,
    solved: range | None,
) -> list[Target]:
    """Return a target for each output, which traces edges where there are levels to fill."""
    return [
        Plain(request.feature, output, wanted)
        if levels is None
        else Traced(request.feature, output, wanted, solved, levels)
        for request, output, levels in zip(requests, outputs, all_levels, strict=True)
    ]


def by_method(
    requests: Sequence[Request], targets: Sequence[Target], is_truncated: bool
) -> list[tuple[str, list[Target]]]:
    grouped = defaultdict(list)
    for request, target in zip(requests, targets, strict=True):
        grouped[request.without_air if is_truncated else request.method].append(target)
    return list(grouped.items())


def new_levels(slices: int) -> np.ndarray:
    return np.zeros((slices, len(Levels._fields)))
