"""Takes slices through one method, batch by batch, within the memory budget."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arguments.arrays import Stack
from ..arguments.options import Options
from ..machine.memory import GIB, budget_bytes, reserved
from ..machine.progress import Progress
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, Outcome
from ..methods.grid import Extent, geometry_for
from ..projectors import PROJECTORS
from ..projectors.base import Choice, Geometry, Projector
from ..record import Record
from ..sinogram.slices import Sinogram
from .planning import check_fits, schedule, slice_bytes
from .targets import Target
from .watch import Finding, Watch

_log = logging.getLogger(__name__)
_WITH_MERGED, _MANY_PASSES = 2.2, 100  # times one matrix, for two of merged views beside it
_DEFAULT_MATRIX_BYTES = GIB // 2  # a larger matrix only waits for memory, and simd does not


@dataclass(frozen=True)
class Host:
    """What the caller provides: ``cores`` for this call, one of ``calls`` that run side by side."""

    cores: int
    progress: Progress
    calls: int = 1
    gave_up: Callable[[], bool] = lambda: False
    is_rough: bool = False  # for a glance, which solves no slice twice
    watch: Watch = field(default_factory=Watch)

    def checkpoint(self) -> None:
        if self.gave_up():
            raise CancelledError


@dataclass(frozen=True)
class Work:
    """The slices of ``stack`` that are ``solved`` by a method, and those that are ``reported``.

    Slices go by the caller's numbers. ``init`` has a start value for each slice of the stack.
    """

    stack: Stack
    method: str
    targets: Sequence[Target]
    shape: tuple[int, ...]
    solved: Sequence[int]
    reported: Container[int]
    init: np.ndarray | None


class Job:
    """Slices that stand alone."""

    def __init__(self, work: Work, options: Options, host: Host) -> None:
        self._work, self._options, self._host = work, options, host
        self._method = METHODS[work.method]
        self._mends = options.mends and self._method.mends
        kernels = (kernel for target in work.targets for kernel in target.feature.kernels)
        self._kernels = list(dict.fromkeys(kernels))
        self._budget = budget_bytes(options.memory_gb)
        self._failed = threading.Event()
        self._records: list[Record] = []
        self._choices: dict[Geometry, Choice] = {}

    def run(self) -> None:
        slices, cores = self._work.solved, self._host.cores
        plan = schedule(len(slices), cores, self._affordable(self._geometry(self._extent())))
        spans = [slices[k : k + plan.batch] for k in range(0, len(slices), plan.batch)]
        if plan.teams == 1:
            for span in spans:
                self._run_span(span, cores)
        else:
            with ThreadPoolExecutor(plan.teams, "featrec") as pool:
                try:
                    jobs = [
                        pool.submit(self._run_span, span, cores // plan.teams) for span in spans
                    ]
                    for job in as_completed(jobs):
                        job.result()
                except BaseException:
                    self._failed.set()  # also on Ctrl-C: the teams stop at their next checkpoint
                    raise
        self._hand_over_records()

    def _hand_over_records(self) -> None:
        if self._options.record is not None:
            self._options.record.extend(sorted(self._records, key=lambda record: record.slice))

    def _checkpoint(self) -> None:
        if self._failed.is_set():
            raise CancelledError
        self._host.checkpoint()

    def _sinograms(self, span: Sequence[int], team: Team) -> list[Sinogram]:
        stack = self._work.stack
        return team.map(lambda row: stack.sinogram(row - stack.first, self._mends), span)

    def _extent(self, sinogram: Sinogram | None = None) -> Extent:
        """Return the extent of a slice, or of the first."""
        one = sinogram or self._sinograms(self._work.solved[:1], Team())[0]
        return Extent(tuple(one.theta), one.columns, one.radius, one.is_truncated)

    def _geometry(self, extent: Extent) -> Geometry:
        return geometry_for(extent, self._method, self._work.shape)

    def _choice(self, geometry: Geometry) -> Choice:
        if geometry not in self._choices:
            solves = 1 if self._method.on_gradient_field else len(self._kernels)
            iterations = self._options.num_iter or self._method.iterations
            passes = len(self._work.solved) * solves * (2 * iterations + 1)
            asked = self._options.projector or "auto"
            allowed = self._matrix_budget(geometry)
            self._choices[geometry] = choice = PROJECTORS[asked](geometry, passes, allowed)
            if asked == "auto" and choice.name == "simd":
                _log.info(
                    "using projector='simd', as ASTRA's matrix would exceed its %.3g GiB",
                    allowed / GIB,
                )
        return self._choices[geometry]

    def _room(self, geometry: Geometry) -> int:
        return self._budget - self._choice(geometry).weight_bytes

    def _bytes(self, geometry: Geometry, slices: int) -> int:
        return slices * slice_bytes(geometry, self._method, len(self._kernels))

    def _least_bytes(self, geometry: Geometry) -> int:
        return self._bytes(geometry, 1)

    def _affordable(self, geometry: Geometry) -> int:
        """Return how many slices this call may hold at once."""
        size = self._least_bytes(geometry)
        what = f"One slice on a grid of {geometry.rows} x {geometry.columns}"
        check_fits(size, what)
        if self._options.memory_gb is not None and size > self._budget:
            raise MemoryError(
                f"{what} needs {size / GIB:.3g} GiB of memory. Raise memory_gb, or bin the data."
            )
        return max(1, self._room(geometry) // self._host.calls // size)

    def _run_span(self, span: Sequence[int], threads: int) -> None:
        with closing(Team(threads, self._checkpoint)) as team:
            groups = defaultdict(list)
            for index, one in zip(span, self._sinograms(span, team), strict=True):
                extent = self._extent(one)
                key = self._geometry(extent), extent.is_truncated, one.coverage, one.views
                groups[key].append((index, one))
            for (geometry, *_), members in groups.items():
                step = self._affordable(geometry)
                for k in range(0, len(members), step):
                    indices, sinograms = zip(*members[k : k + step], strict=True)
                    self._run_batch(indices, sinograms, geometry, team)

    def _run_batch(
        self,
        indices: Sequence[int],
        sinograms: Sequence[Sinogram],
        geometry: Geometry,
        team: Team,
        **slab: Any,
    ) -> None:
        """Solve the sinograms. ``indices`` numbers them, but for the halo of a slab."""
        choice, progress, reported = (
            self._choice(geometry),
            self._host.progress,
            self._work.reported,
        )
        lanes = dict(enumerate(indices, slab.get("halo", (0, 0))[0]))
        count, shown = sum(index in reported for index in indices), 0.0

        def report(lane: int, iteration: int, change: float) -> None:
            self._checkpoint()
            if self._options.callback is not None and lanes.get(lane, -1) in reported:
                self._options.callback(lanes[lane], iteration, change)

        def moved(share: float) -> None:
            nonlocal shown
            progress.advance(count * max(0, share - shown))
            shown = max(shown, share)

        size = self._bytes(geometry, len(sinograms))
        with reserved(size, self._room(geometry), self._checkpoint):
            batch = Batch(
                sinograms,
                choice.build(team),
                self._options.tuning,
                report,
                self._extent(sinograms[0]).is_truncated,
                self._starts(indices, sinograms, geometry),
                projector_for=self._merging_projector(geometry, team),
                is_rough=self._host.is_rough,
                moved=moved,
                **slab,
            )
            outcomes = dict(zip(lanes, self._method.solve(batch, self._kernels), strict=True))
            team.map(lambda k: self._store(lanes[k], outcomes.pop(k), choice.name), list(lanes))
        moved(1)

    def _merging_projector(
        self, geometry: Geometry, team: Team
    ) -> Callable[[Geometry], Projector] | None:
        """Return how to project onto fewer views with the same weights, if that is possible."""
        choice, allowed = self._choice(geometry), self._matrix_budget(geometry)
        if choice.name not in ("astra", "simd"):
            return None
        name = "astra" if 0 < _WITH_MERGED * choice.weight_bytes <= allowed else "simd"
        return lambda fewer: PROJECTORS[name](fewer, _MANY_PASSES, allowed).build(team)

    def _matrix_budget(self, geometry: Geometry) -> int:
        allowed = max(0, min(self._budget // 2, self._budget - self._least_bytes(geometry)))
        is_default = self._options.projector in (None, "auto") and self._options.memory_gb is None
        return min(allowed, _DEFAULT_MATRIX_BYTES) if is_default else allowed

    def _starts(
        self, indices: Sequence[int], sinograms: Sequence[Sinogram], geometry: Geometry
    ) -> list[np.ndarray] | None:
        if self._work.init is None or "init" not in self._method.takes:
            return None
        margins = [(m, m) for m in self._margins((geometry.rows, geometry.columns))]
        init, first = self._work.init, self._work.stack.first
        pairs = zip(indices, sinograms, strict=True)
        return [np.pad(init[k - first] / one.scale, margins) for k, one in pairs]

    def _margins(self, grid: tuple[int, ...]) -> list[int]:
        return [(size - wanted) // 2 for size, wanted in zip(grid, self._work.shape, strict=True)]

    def _store(self, index: int, outcome: Outcome, projector: str) -> None:
        grid, sinogram = outcome.maps[0].shape, outcome.sinogram
        (top, left), (rows, columns) = self._margins(grid), self._work.shape
        theta = sinogram.theta[sinogram.measured.mean(axis=1) > 0.5]
        for target in self._work.targets:
            maps = [outcome.maps[self._kernels.index(kernel)] for kernel in target.feature.kernels]
            stack = np.stack([one[top : top + rows, left : left + columns] for one in maps])
            stack *= np.float32(sinogram.scale)
            target.store(index, stack, theta)
        if index not in self._work.reported:
            return
        extent = float(abs(sinogram.values).max()) * sinogram.scale
        mended, is_truncated = sinogram.mended, self._extent(sinogram).is_truncated
        self._host.watch.add(index, Finding(outcome.solves[0].fit, extent, mended, is_truncated))
        if self._options.record is None:
            return
        for solve in outcome.solves:
            record = Record(
                slice=index,
                method=self._work.method,
                projector=projector,
                lam=solve.lam,
                mu=solve.mu,
                num_iter=len(solve.changes),
                converged=solve.converged,
                noise=sinogram.noise * sinogram.scale,
                truncated=sinogram.is_truncated,
                grid=(grid[0], grid[1]),
                changes=solve.changes,
                misfit=solve.fit and solve.fit.misfit,
                mended=mended,
                bounded=solve.bounded,
            )
            self._records.append(record)
