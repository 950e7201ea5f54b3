"""What the caller of a run provides: cores, a progress bar, and a way to stop."""

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

from ..calibration.volume import Spread
from ..machine.progress import Progress
from ..machine.team import Cores

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunContext:
    """``cores`` are for this call, which shares the memory with so many ``parallel_calls``.

    Blocks that are solved side by side each get a team of up to ``cores``, from ``shared_cores``.
    """

    cores: int
    progress: Progress = field(default_factory=lambda: Progress(0, False))
    parallel_calls: int = 1
    is_cancelled: Callable[[], bool] = lambda: False
    shared_cores: Cores | None = None
    spread: Spread | None = None  # if a cluster screens the rows of a volume
    _logged: set[str] = field(default_factory=set)

    def checkpoint(self) -> None:
        if self.is_cancelled():
            raise CancelledError

    def log_once(self, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            _log.info("%s", message)
