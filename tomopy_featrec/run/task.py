"""A reconstruction that is ready to be cut into blocks. It can be sent to another process."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..calibration.crossing import Crossing
from ..calibration.plans import completed, new_plan
from ..calibration.volume import Volume
from ..calibration.windows import Window
from ..features.kernels import Kernel
from ..machine.memory import MemoryLimits, memory_limits
from ..methods import METHODS
from ..methods.options.options import Options
from ..operators.plan import Plan
from ..preprocess.reader import Reader
from ..preprocess.rows import Screenings


class MethodPass(NamedTuple):
    """The features that one method computes, by their places in the call, and their kernels."""

    method: str
    requests: tuple[int, ...]
    kernels: tuple[Kernel, ...]

    @property
    def depth(self) -> int:
        """How many rows on each side the kernels take in."""
        return max(kernel._depth for kernel in self.kernels)


@dataclass(frozen=True)
class Task:
    """The ``options`` applied to these ``rows`` of a ``reader``, for slices of this ``shape``.

    The rows of a ``volume`` lie in ``parts``, between those that a mask hides. In a time series,
    the reader has only the views of one ``window``.
    """

    reader: Reader
    rows: range
    options: Options
    shape: tuple[int, ...]
    screenings: Screenings
    volume: Volume | None = None
    parts: tuple[range, ...] = ()
    window: Window | None = None
    init: Mapping[int | None, np.ndarray] | None = None  # by time step, a start for each row
    assessed: Collection[int] = ()  # the rows whose error is estimated; a few stand for a volume
    weight_factor: float | None = None  # for all slices, or each one's own
    edge_height: float | None = None  # of the usual edge, if the sample has one sign
    solves_once: bool = False  # for a quick look, whatever faults the solve reveals
    worker_bytes: int | None = None  # the memory of a cluster's workers, if they solve the blocks
    gpu_bytes: int | None = None  # the room on the GPU that solves them, if one does

    def threads_for(self, numbers: int) -> int:
        """Return how many threads have room for so many floats each, while no block is solved."""
        return memory_limits(self.options.memory_gb, self.worker_bytes).for_slabs // (4 * numbers)

    @property
    def wanted_timesteps(self) -> Sequence[int | None]:
        """The steps that get a result. A still sample has one, None."""
        if self.window is None or self.options.timestep is not None:
            return [self.options.timestep]
        return self.window.own

    @property
    def mapped_timesteps(self) -> Sequence[int | None]:
        """Those whose features are made. An edge map takes its thresholds from all that it can."""
        return self.window.own if self.window and self.has_detector else self.wanted_timesteps

    def first_view_of(self, step: int | None) -> int:
        """Return where a time step begins among all views of its scan."""
        return int(self.window.views[self.window.timesteps == step][0]) if self.window else 0

    @property
    def has_detector(self) -> bool:
        return any(request.feature.detector for request in self.options.requests)

    @property
    def iterates(self) -> bool:
        return any(METHODS[own.method].is_iterative for own in self.options.requests)

    @cached_property
    def memory(self) -> MemoryLimits:
        return memory_limits(self.options.memory_gb, self.worker_bytes, self.gpu_bytes)

    @cached_property
    def passes(self) -> list[MethodPass]:
        """Group the features by the method that computes them."""
        requests, places = self.options.requests, dict[str, list[int]]()
        for place, request in enumerate(requests):
            places.setdefault(request.method, []).append(place)
        passes = []
        for method, own in places.items():
            kernels = dict.fromkeys(kernel for k in own for kernel in requests[k].feature.kernels)
            passes.append(MethodPass(method, tuple(own), tuple(kernels)))
        return passes

    @cached_property
    def volume_plans(self) -> dict[MethodPass, Plan]:
        """The plan of each method that runs on a volume. Slices that stand alone have none here."""
        if self.volume is None:
            return {}
        geometry, data, tuning = self.volume.geometry, self.volume.data, self.options.tuning
        return {
            method_pass: completed(
                new_plan(method_pass.method, 3, geometry, data, self.shape, tuning),
                self.volume.sample,
                self.weight_factor,
            )
            for method_pass in self.passes
        }

    @cached_property
    def crossing(self) -> Crossing | None:
        """What ties slices to rows, if the rays cross those. Only one method can then run."""
        if not (self.volume and self.volume.geometry.beam):
            return None
        return Crossing(self.reader, self.volume, *self.volume_plans.values())

    def part_around(self, block: range) -> range | None:
        """Return the run of a volume's measured rows that holds a block, if one does."""
        return next((part for part in self.parts if block.start in part), None)

    @property
    def traces_across_slices(self) -> bool:
        """Whether an edge detector needs the maps of the slices beside its own."""
        return self.has_detector and self.options.ndim == 3
