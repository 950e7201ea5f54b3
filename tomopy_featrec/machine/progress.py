"""A progress bar that shows only on a terminal and only for long runs."""

import sys
import threading

from tqdm import tqdm

_DELAY = 2  # seconds before the bar appears, so that short runs show none
_LOG_INTERVAL = 30  # seconds between updates if stderr is no terminal, to keep log files short
_FORMAT = "{l_bar}{bar}| {n:.0f}/{total} {unit}s [{elapsed} gone, {remaining} left]"


class Progress:
    """A thread-safe count of finished slices. With ``shown=None`` it shows only on a terminal."""

    def __init__(
        self, slices: int, shown: bool | None, finished: int = 0, unit: str = "slice"
    ) -> None:
        self._lock = threading.Lock()
        hidden = None if shown is None else not shown
        delay = 0 if shown else _DELAY
        self._bar = _Bar(
            total=slices,
            initial=finished,
            desc="featrec",
            unit=unit,
            disable=hidden,
            delay=delay,
            bar_format=_FORMAT,
            smoothing=0,
            miniters=0,
            mininterval=0.1 if sys.stderr.isatty() else _LOG_INTERVAL,
        )

    def advance(self, slices: float) -> None:
        """Add slices or fractions of them, but stop at the total, which rounding could exceed."""
        with self._lock:
            self._bar.update(min(slices, self._bar.total - self._bar.n))

    def close(self) -> None:
        self._bar.close()


class _Bar(tqdm):
    monitor_interval = 0  # stops tqdm from starting its monitor thread
    _lock = threading.RLock()  # tqdm's own lock has a semaphore, which a killed process would leak
