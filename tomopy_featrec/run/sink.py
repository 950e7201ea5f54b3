"""Where the results of a run go: into arrays, or into the files of ``hosts.files``."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..features.edges.levels import new_levels
from ..io.volumes.findings import Findings
from .job import Job
from .outputs import new_outputs
from .reports import PlanEntry


class Sink(Protocol):
    """Features go by their places in the call, and time steps by theirs among those wanted."""

    shows_errors: bool  # whether the error of the maps is worth estimating
    window: int | None  # the time steps that were solved together, in a run that is resumed

    def begin(self, job: Job) -> np.ndarray:
        """Make room, and mark the slices ``(windows, slices)`` that are finished already."""

    def write(self, step: int, block: range, features: Mapping[int, np.ndarray]) -> None:
        """Store some features ``(components, slices, rows, columns)`` of these slices."""

    def keep_strengths(
        self, place: int, step: int, block: range, strengths: np.ndarray, levels: np.ndarray
    ) -> None:
        """Hold an edge map until the thresholds are known, which depend on other blocks."""

    def strengths(self, place: int, step: int) -> tuple[np.ndarray, Callable[[range], np.ndarray]]:
        """Return the levels of all slices, and how to read the strengths of some."""

    def finish(
        self, window: int, block: range, findings: Findings, plan: Sequence[PlanEntry]
    ) -> None:
        """Note that a block is whole, in all steps of a window."""

    def finished(self) -> tuple[dict[tuple[int, int], Findings], list[PlanEntry]]:
        """Return all that was noted. The findings go by their window and their first slice."""


class ArraySink:
    """Fills an array ``(steps, components, slices, rows, columns)`` for each feature."""

    shows_errors = False
    window: int | None = None

    def __init__(self, arrays: Sequence[np.ndarray] = ()) -> None:
        self.arrays = arrays
        self._findings: dict[tuple[int, int], Findings] = {}
        self._plan: list[PlanEntry] = []

    def begin(self, job: Job) -> np.ndarray:
        slices, steps = len(job.source.rows), len(job.wanted)
        self.arrays = self.arrays or new_outputs(job.options, steps, (slices, *job.first.shape))
        self._levels = np.tile(new_levels(slices), (len(self.arrays), steps, 1, 1))
        return np.zeros((len(job), slices), bool)

    def write(self, step: int, block: range, features: Mapping[int, np.ndarray]) -> None:
        for place, values in features.items():
            self.arrays[place][step, :, block.start : block.stop] = values

    def keep_strengths(
        self, place: int, step: int, block: range, strengths: np.ndarray, levels: np.ndarray
    ) -> None:
        self.write(step, block, {place: strengths[None]})
        self._levels[place, step, block] = levels

    def strengths(self, place: int, step: int) -> tuple[np.ndarray, Callable[[range], np.ndarray]]:
        return self._levels[place, step], partial(np.take, self.arrays[place][step, 0], axis=0)

    def finish(
        self, window: int, block: range, findings: Findings, plan: Sequence[PlanEntry]
    ) -> None:
        self._findings[window, block.start] = findings
        self._plan += plan

    def finished(self) -> tuple[dict[tuple[int, int], Findings], list[PlanEntry]]:
        return self._findings, self._plan
