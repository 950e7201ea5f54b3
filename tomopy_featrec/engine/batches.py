"""Takes checked input through a method, batch by batch, into the caller's arrays."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..arguments.arrays import Stack
from ..arguments.options import Options
from ..features.catalog import Feature
from ..machine.memory import GIB, budget_bytes, reserved
from ..machine.progress import Progress
from ..machine.team import Team
from ..methods import METHODS
from ..methods.batch import Batch, Outcome
from ..projectors import PROJECTORS
from ..projectors.base import Choice, Geometry
from ..record import Record
from ..sinogram.slices import Sinogram
from .planning import check_fits, geometry_for, schedule, slice_bytes

_log = logging.getLogger(__name__)
_DEFAULT_MATRIX_BYTES = GIB // 2  # a larger matrix takes over half a minute to export


@dataclass(frozen=True)
class Host:
    """What the caller provides: ``cores`` for this call, one of ``calls`` that run side by side."""

    cores: int
    progress: Progress
    calls: int = 1
    gave_up: Callable[[], bool] = lambda: False


def run(
    stack: Stack,
    options: Options,
    outputs: Sequence[np.ndarray],
    host: Host,
    init: np.ndarray | None,
) -> None:
    """Fill one output ``(components, slices, rows, columns)`` for each feature of ``options``."""
    by_method = defaultdict(list)
    for request, output in zip(options.requests, outputs, strict=True):
        by_method[request.method].append((request.feature, output))
    for method, targets in by_method.items():
        _Job(stack, options, method, targets, host, init).run()


class _Job:
    """All slices, by one method."""

    def __init__(
        self,
        stack: Stack,
        options: Options,
        name: str,
        targets: list[tuple[Feature, np.ndarray]],
        host: Host,
        init: np.ndarray | None,
    ) -> None:
        self._stack, self._options, self._targets, self._host = stack, options, targets, host
        self._name, self._method = name, METHODS[name]
        self._init = init if "init" in self._method.takes else None
        self._kernels = list(dict.fromkeys(k for feature, _ in targets for k in feature.kernels))
        self._shape = targets[0][1].shape[2], targets[0][1].shape[3]
        self._budget = budget_bytes(options.memory_gb)
        self._failed = threading.Event()
        self._records: list[Record] = []
        self._choices: dict[Geometry, Choice] = {}

    def run(self) -> None:
        slices, cores = len(self._stack.values), self._host.cores
        geometry = geometry_for(self._sinogram(0), self._method, self._shape)
        plan = schedule(slices, cores, self._method, self._affordable(geometry))
        spans = [range(k, min(k + plan.batch, slices)) for k in range(0, slices, plan.batch)]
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
        if self._options.record is not None:
            self._options.record.extend(sorted(self._records, key=lambda record: record.slice))

    def _checkpoint(self) -> None:
        if self._failed.is_set() or self._host.gave_up():
            raise CancelledError

    def _sinogram(self, index: int) -> Sinogram:
        stack = self._stack
        return Sinogram(
            stack.values[index], stack.theta, stack.centers[index], stack.measured[index]
        )

    def _choice(self, geometry: Geometry) -> Choice:
        if geometry not in self._choices:
            lanes = 2 if self._method.on_gradient_field else len(self._kernels)
            iterations = self._options.num_iter or self._method.iterations
            passes = len(self._stack.values) * lanes * (2 * iterations + 1)
            asked = self._options.projector or "auto"
            allowed = self._budget // 2
            if asked == "auto" and self._options.memory_gb is None:
                allowed = min(allowed, _DEFAULT_MATRIX_BYTES)
            self._choices[geometry] = choice = PROJECTORS[asked](geometry, passes, allowed)
            if asked == "auto" and choice.name == "simd":
                _log.warning(
                    "Using projector='simd': ASTRA's matrix would exceed its memory budget of "
                    "%.3g GiB.",
                    allowed / GIB,
                )
        return self._choices[geometry]

    def _room(self, geometry: Geometry) -> int:
        return self._budget - self._choice(geometry).weight_bytes

    def _affordable(self, geometry: Geometry) -> int:
        """Return how many slices this call may hold at once."""
        size = slice_bytes(geometry, self._method, len(self._kernels))
        what = f"One slice on a grid of {geometry.rows} x {geometry.columns}"
        check_fits(size, what)
        if self._options.memory_gb is not None and size > self._budget:
            raise MemoryError(
                f"{what} needs {size / GIB:.3g} GiB of memory. Raise memory_gb, or bin the data."
            )
        return max(1, self._room(geometry) // self._host.calls // size)

    def _run_span(self, span: range, threads: int) -> None:
        with closing(Team(threads, self._checkpoint)) as team:
            groups = defaultdict(list)
            for index, sinogram in zip(span, team.map(self._sinogram, span), strict=True):
                geometry = geometry_for(sinogram, self._method, self._shape)
                groups[geometry, sinogram.is_truncated, sinogram.coverage].append((index, sinogram))
            for (geometry, *_), members in groups.items():
                step = self._affordable(geometry)
                for k in range(0, len(members), step):
                    self._run_batch(dict(members[k : k + step]), geometry, team)

    def _run_batch(self, members: dict[int, Sinogram], geometry: Geometry, team: Team) -> None:
        indices, choice = list(members), self._choice(geometry)

        def report(lane: int, iteration: int, change: float) -> None:
            self._checkpoint()
            self._host.progress.advance(0, f"iteration {iteration}")
            if self._options.callback is not None:
                self._options.callback(self._stack.first + indices[lane], iteration, change)

        size = len(members) * slice_bytes(geometry, self._method, len(self._kernels))
        with reserved(size, self._room(geometry), self._checkpoint):
            starts = None
            if self._init is not None:
                margins = [(m, m) for m in self._margins((geometry.rows, geometry.columns))]
                starts = [np.pad(self._init[k] / one.scale, margins) for k, one in members.items()]
            projector = choice.build(team)
            batch = Batch(list(members.values()), projector, self._options.tuning, report, starts)
            outcomes = dict(zip(indices, self._method.solve(batch, self._kernels), strict=True))
            team.map(lambda k: self._store(k, members[k], outcomes[k], choice.name), indices)
        self._host.progress.advance(len(members))

    def _margins(self, grid: tuple[int, ...]) -> list[int]:
        return [(size - wanted) // 2 for size, wanted in zip(grid, self._shape, strict=True)]

    def _store(self, index: int, sinogram: Sinogram, outcome: Outcome, projector: str) -> None:
        grid = outcome.maps[0].shape
        (top, left), (rows, columns) = self._margins(grid), self._shape
        for feature, output in self._targets:
            maps = [outcome.maps[self._kernels.index(kernel)] for kernel in feature.kernels]
            stack = np.stack([one[top : top + rows, left : left + columns] for one in maps])
            stack *= np.float32(sinogram.scale)
            output[:, index] = stack if feature.combine is None else feature.combine(stack)
        if self._options.record is None:
            return
        for solve in outcome.solves:
            record = Record(
                slice=self._stack.first + index,
                method=self._name,
                projector=projector,
                lam=solve.lam,
                mu=solve.mu,
                num_iter=len(solve.changes),
                converged=solve.converged,
                noise=sinogram.noise * sinogram.scale,
                truncated=sinogram.is_truncated,
                grid=(grid[0], grid[1]),
                changes=solve.changes,
            )
            self._records.append(record)
