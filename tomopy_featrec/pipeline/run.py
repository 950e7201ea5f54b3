"""A scan that is calibrated and ready to be solved."""

from dataclasses import dataclass

from ..arguments.options import Options
from ..engine.window_tasks import WindowTasks
from .outputs import Output
from .source import ScanSinograms


@dataclass(frozen=True)
class Run:
    """The tasks' first features are the ``outputs``. A gradient for the mesh may follow them."""

    tasks: WindowTasks
    source: ScanSinograms
    outputs: dict[str, Output]
    gradient_at: int | None
    cores: int
    complaint: str | None  # why the views do not fit

    @property
    def options(self) -> Options:
        return self.tasks.first.options

    @property
    def slices(self) -> int:
        """How many there are in all time steps together."""
        return len(self.source.rows) * len(self.tasks.wanted)
