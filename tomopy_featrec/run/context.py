"""What the caller of a run provides: cores, a device, a progress bar, and a way to stop."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..machine.devices import CPU, Device, device_named
from ..machine.limits import usable_cores
from ..machine.progress import Progress
from ..machine.team import Cores, Team
from ..methods.options.options import Options

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunContext:
    """Blocks that are solved side by side each get up to ``cores`` of the ``shared_cores``."""

    cores: int
    is_cancelled: Callable[[], bool] = lambda: False
    most_rows: int | None = None  # in a block
    progress: Progress = field(default_factory=lambda: Progress(0, False))
    shared_cores: Cores | None = None
    device: Device = CPU
    _logged: set[str] = field(default_factory=set)

    def checkpoint(self) -> None:
        if self.is_cancelled():
            raise CancelledError

    @classmethod
    def of(cls, options: Options, **more: Any) -> "RunContext":
        """Return the context that the options ask for, or refuse a GPU that cannot be used."""
        return cls(options.ncore or usable_cores(), device=device_named(options.device), **more)

    @contextmanager
    def team(self, most: int | None = None) -> Iterator[Team]:
        """Yield the threads for work between the solves."""
        size = max(1, min(self.cores, self.cores if most is None else most))
        with closing(Team(size, self.checkpoint, device=self.device)) as team, team.at_work():
            yield team

    def log_once(self, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            _log.info("%s", message)
