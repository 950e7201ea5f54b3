"""From the task of a whole scan to a calibrated task for each window of time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .blocks import has_room
from .context import RunContext
from .task import Task
from .windows import HALO_BY_SIZE, Series


class WindowTasks:
    """A scan's tasks, of which a still sample has one. Each is calibrated when it is asked for.

    ``series`` has the largest windows that the memory has room for, unless their size ``is_fixed``.
    """

    def __init__(
        self, task: Task, series: Series | None, context: RunContext, is_fixed: bool = False
    ) -> None:
        self._task, self._context, self.series = task, context, series
        self.first = self._calibrated(0)
        if series is None or is_fixed:
            return
        sizes = (replace(series, size=size) for size in HALO_BY_SIZE)
        fitting = (own for own in sizes if has_room(replace(self.first, window=own.windows[0])))
        self.series = next(fitting, replace(series, size=min(HALO_BY_SIZE)))
        if self.series.size < min(series.size, len(series.counts)):
            context.log_once(
                f"solving only {self.series.size} time steps together, as the memory has no room "
                "for more; a higher memory_gb gives a better result"
            )
            self.first = self._calibrated(0)

    def __len__(self) -> int:
        return len(self.series.windows) if self.series else 1

    def __getitem__(self, index: int) -> Task:
        return self._calibrated(index) if index else self.first

    def __iter__(self) -> Iterator[Task]:
        return (self[index] for index in range(len(self)))

    @property
    def wanted(self) -> Sequence[int | None]:
        """The time steps that get a result. A still sample has one, None."""
        return self.series.wanted if self.series else [None]

    @property
    def wanted_counts(self) -> list[int]:
        """How many of those lie in each window."""
        windows = self.series.windows if self.series else []
        return [sum(step in self.wanted for step in own.own) for own in windows] or [1]

    def _calibrated(self, index: int) -> Task:
        task = self._task.in_window(self.series.windows[index]) if self.series else self._task
        return task.calibrated(self._context)
