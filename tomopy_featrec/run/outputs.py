"""From the maps of a block's kernels, through each feature's last step, into arrays."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..features.catalog import DEFAULT_SIGMA
from ..features.edges.detectors import Detector
from ..features.edges.levels import Levels, new_levels
from ..features.edges.thresholds import levels_over_time
from ..features.kernels import Kernel
from ..machine.memory import check_fits
from ..machine.team import Team
from ..methods.options.options import Options
from ..preprocess.sinogram.air import step_of_wrong_sign
from ..preprocess.sinogram.sinogram import Sinogram
from .task import MethodPass, Task

_MOST_FAKED = 0.5  # of the usual edge; a stronger one is real, whatever its sign
_LANES_PER_TRACE = 4  # tracing a slice takes about the memory that solving so many took


def check_outputs_fit(options: Options, steps: int, shape: tuple[int, ...]) -> None:
    components = sum(request.feature.components for request in options.requests)
    what = f"A result of the shape {shape}" + f" in {steps} time steps" * (steps > 1)
    check_fits(4 * steps * components * math.prod(shape), what)


def new_outputs(options: Options, steps: int, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return an array ``(steps, components, *shape)`` for each feature."""
    check_outputs_fit(options, steps, shape)
    counts = [request.feature.components for request in options.requests]
    return [np.empty((steps, count, *shape), np.float32) for count in counts]


class BlockOutputs:
    """A block's ``arrays``, and the ``levels`` of its edge maps, which hold strengths.

    ``doubts`` has, by feature and row, the packed bits of the places where an edge is in doubt.
    """

    def __init__(self, task: Task, block: range) -> None:
        self._task, self._block = task, block
        self._features = [request.feature for request in task.options.requests]
        self.arrays = [own for (own,) in new_outputs(task.options, 1, (len(block), *task.shape))]
        self.levels = [
            new_levels(len(block)) if feature.detector else None for feature in self._features
        ]
        self._faked = np.zeros(len(block))  # the step that each row's background could fake
        # By feature and row: the maps that wait for those of other slices or time steps.
        self._waiting: dict[tuple[int, int], np.ndarray] = {}
        self._with_fewer_views: dict[int, Sequence[np.ndarray]] = {}
        self.doubts: dict[tuple[int, int], np.ndarray] = {}

    def keep_with_fewer_views(self, row: int, maps: Sequence[np.ndarray]) -> None:
        """Take the maps of the error estimate, with which ``store`` then tests a slice's edges."""
        self._with_fewer_views[row] = maps

    def store(
        self,
        row: int,
        method_pass: MethodPass,
        maps: Sequence[np.ndarray],
        rate_of: Callable[[Kernel], np.ndarray],
        sinogram: Sinogram,
    ) -> None:
        """Take a slice's map of each kernel, on the grid of its solve. Any thread may call this.

        ``rate_of`` returns a map's derivative over time.
        """
        margins = np.subtract(maps[0].shape, self._task.shape) // 2
        middle = tuple(slice(m, m + n) for m, n in zip(margins, self._task.shape, strict=True))
        if self._task.edge_height and self._task.has_detector and row in self._block:
            views, air = sinogram.values[sinogram.used_views], sinogram.estimates.air.level or 0.0
            # An uneven background also misleads about the level of the air.
            faked = max(
                step_of_wrong_sign(views + level, sinogram.noise)
                for level in {0.0, air / sinogram.scale}
            )
            self._faked[row - self._block.start] = min(
                faked * sinogram.scale, _MOST_FAKED * self._task.edge_height
            )
        with_fewer = self._with_fewer_views.pop(row, None)
        for place in method_pass.requests:
            feature = self._features[place]
            map_of = rate_of if feature.is_rate else lambda k: maps[method_pass.kernels.index(k)]
            own = np.stack([map_of(kernel)[middle] for kernel in feature.kernels])
            if feature.detector and with_fewer:
                others = [with_fewer[method_pass.kernels.index(k)][middle] for k in feature.kernels]
                is_doubtful = feature.detector.doubtful(own, np.stack(others))
                self.doubts[place, row] = np.packbits(is_doubtful)
            own *= np.float32(sinogram.scale)
            if feature.detector and (self._task.traces_across_slices or self._task.window):
                self._waiting[place, row] = own
            elif row in self._block:
                self._finish(place, row, own, sinogram)

    def trace_waiting(self, team: Team, levels_are_given: bool) -> None:
        """Find the edges of the maps that have waited for others."""
        self._for_waiting(partial(self._trace, levels_are_given=levels_are_given), team)

    def measure_waiting(self, team: Team) -> None:
        """Fill in only the ``levels`` of those maps."""

        def measure(place: int, row: int, window: Sequence[np.ndarray]) -> None:
            detector, levels = self._of_edge_map(place)
            levels[row - self._block.start] = detector.levels(np.stack(window, 1))

        self._for_waiting(measure, team)

    def _for_waiting(self, work: Callable[[int, int, list[np.ndarray]], None], team: Team) -> None:
        """Call ``work`` on each waiting map and those beside it. A volume's ends are repeated."""
        offsets = (-1, 0, 1) if self._task.traces_across_slices else (0,)

        def run(keys: Sequence[tuple[int, int]]) -> None:
            for place, row in keys:
                own = self._waiting[place, row]
                work(place, row, [self._waiting.get((place, row + k), own) for k in offsets])

        keys = [key for key in self._waiting if key[1] in self._block]
        threads = min(team.size, math.ceil(len(self._block) / _LANES_PER_TRACE))
        team.map(run, [keys[first::threads] for first in range(threads)])

    def allow_for_background(self) -> None:
        """Count what a row's background could fake as the noise of its edge maps."""
        for request, levels in zip(self._task.options.requests, self.levels, strict=True):
            if levels is not None and (detector := request.feature.detector):
                faked = self._faked * detector.strength_of_step(request.sigma or DEFAULT_SIGMA)
                noise = levels[:, Levels._fields.index("noise")]
                np.maximum(noise, faked, out=noise)

    def clear(self) -> None:
        for array in self.arrays:
            array[:] = 0

    def _finish(self, place: int, row: int, maps: np.ndarray, sinogram: Sinogram) -> None:
        feature = self._features[place]
        if self.levels[place] is not None:
            self._trace(place, row, [maps])
            return
        if feature.combine is not None:
            beam, is_used = sinogram.raw.beam, sinogram.usable.mean(axis=1) > 0.5
            is_used |= bool(self._task.crossing)  # a slice is then seen in other rows too
            lean = beam.rays(sinogram.theta).lean if beam else 0.0
            maps = feature.combine(maps, sinogram.theta[is_used], lean)
        self.arrays[place][:, row - self._block.start] = maps

    def _trace(
        self, place: int, row: int, window: Sequence[np.ndarray], levels_are_given: bool = False
    ) -> None:
        (detector, levels), at = self._of_edge_map(place), row - self._block.start
        given = Levels(*levels[at]) if levels_are_given else None
        self.arrays[place][0, at], levels[at] = detector.trace(np.stack(window, 1), given)

    def _of_edge_map(self, place: int) -> tuple[Detector, np.ndarray]:
        detector, levels = self._features[place].detector, self.levels[place]
        assert detector is not None
        assert levels is not None
        return detector, levels


def trace_edges(steps: Sequence[BlockOutputs], team: Team) -> None:
    """Finish a block's edge maps. Its time steps share their levels, so that no edge flickers."""
    if steps[1:]:
        for step in steps:
            step.measure_waiting(team)
        for place, tables in enumerate(zip(*(step.levels for step in steps), strict=True)):
            shared = None if tables[0] is None else levels_over_time(tables)
            for step in steps:
                step.levels[place] = shared
    for step in steps:
        step.trace_waiting(team, levels_are_given=len(steps) > 1)
        step.allow_for_background()
