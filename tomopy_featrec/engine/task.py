"""A reconstruction that is ready to be cut into blocks. It can be sent to another process."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..arguments.arrays import check_rows
from ..arguments.options import Options
from ..calibration.plans import completed, new_plan
from ..calibration.rows import Screenings
from ..calibration.volume import SCREENING_COPIES, VolumeCalibration, calibrate_volume
from ..calibration.weight import factor_for_volume
from ..features.kernels import Kernel
from ..machine.memory import MemoryLimits, memory_limits
from ..machine.team import Team
from ..methods import METHODS
from ..plan import Plan
from ..sinogram.raw import SinogramStack
from .context import RunContext
from .windows import Window


class Source(Protocol):
    """Sinograms in memory or in files."""

    @property
    def rows(self) -> range: ...

    @property
    def view_shape(self) -> tuple[int, int]:
        """About how many views there are, and the columns."""

    def read(self, rows: range) -> SinogramStack: ...

    def of_timesteps(self, views: np.ndarray, timesteps: np.ndarray) -> "Source":
        """Return the source of these views alone, which belong to these time steps."""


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
    """The ``options`` applied to a ``source``, for slices of this ``shape``.

    A ``volume`` is calibrated beforehand. Slices that stand alone are calibrated in their block.
    In a time series, the source has only the views of one ``window``.
    """

    source: Source
    options: Options
    shape: tuple[int, ...]
    screenings: Screenings
    volume: VolumeCalibration | None = None
    window: Window | None = None
    # By time step: a start value for each row, and the arrays to fill in place of new ones.
    init: Mapping[int | None, np.ndarray] | None = None
    outputs: Mapping[int | None, Sequence[np.ndarray]] | None = None
    assessed: Collection[int] = ()  # the rows whose error is estimated; a few stand for a volume
    weight_factor: float | None = None  # for all slices whose weight is in doubt, or each one's own
    thresholds_by_slice: bool = False  # whether an edge map's slices ignore all others
    solves_once: bool = False  # for a quick look, whatever faults the solve reveals
    worker_bytes: int | None = None  # the memory of a cluster's workers, if they solve the blocks

    def in_window(self, window: Window) -> "Task":
        source = self.source.of_timesteps(window.views, window.timesteps)
        screenings = Screenings(self.screenings.mend)
        return replace(self, source=source, screenings=screenings, window=window, weight_factor=1.0)

    def calibrated(self, context: RunContext) -> "Task":
        """Return the task with all that has to be known before its first block."""
        if self.options.ndim != 3:
            return self
        check_rows(len(self.source.rows), 3)
        with closing(
            self.team(context, SCREENING_COPIES * math.prod(self.source.view_shape))
        ) as team:
            read, rows = self.source.read, self.source.rows
            screenings, spread = self.screenings, context.spread
            volume = calibrate_volume(read, rows, screenings, self.iterates, team, spread)
            tuning, factor = self.options.tuning, self.weight_factor
            factor = factor or factor_for_volume(volume, read, screenings, tuning, team)
        assessed = volume.representative_rows if self.assessed else ()
        return replace(self, volume=volume, assessed=assessed, weight_factor=factor)

    def team(self, context: RunContext, numbers: int) -> Team:
        """Return as many threads as have room for so many floats each, while no block is solved."""
        room = self.memory.for_slabs // context.parallel_calls // (4 * numbers)
        return Team(max(1, min(context.cores, room)), context.checkpoint)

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
    def reconstructs_image(self) -> bool:
        return any(METHODS[own.method].reconstructs_image for own in self.options.requests)

    @property
    def iterates(self) -> bool:
        return any(METHODS[own.method].is_iterative for own in self.options.requests)

    @cached_property
    def memory(self) -> MemoryLimits:
        return memory_limits(self.options.memory_gb, self.worker_bytes)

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

    def part_around(self, block: range) -> range | None:
        """Return the run of a volume's measured rows that holds a block, if one does."""
        parts = self.volume.parts if self.volume else ()
        return next((part for part in parts if block.start in part), None)

    @property
    def traces_across_slices(self) -> bool:
        """Whether an edge detector needs the maps of the slices beside its own."""
        return self.has_detector and self.options.ndim == 3
