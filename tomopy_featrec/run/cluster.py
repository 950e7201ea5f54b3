"""A Dask cluster as the scheduler's workers."""

import logging
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._version import __version__
from ..machine.blas import one_blas_thread
from ..machine.devices import device_named
from .context import RunContext
from .solving import BlockResult, read_block, solve_block
from .task import Task

_CONNECT_SECONDS = 15
_WAIT_SECONDS = 2  # at a time, as workers that join meanwhile need blocks too

log = logging.getLogger(__name__)


@contextmanager
def cluster_workers(scheduler: str, cores: int) -> Iterator["ClusterWorkers"]:
    """Yield workers that give each block so many cores. Dask redoes a lost worker's blocks."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            "--scheduler needs Dask; run `pip install 'dask[distributed]'`"
        ) from error
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        if not client.nthreads():
            log.warning("waiting for workers to join %s", scheduler)
        try:
            yield ClusterWorkers(client, cores)
        except distributed.KilledWorker as error:
            raise OSError(
                "one block has killed several workers, probably for lack of memory; lower "
                "--nsino-per-chunk or --memory-gb, and give --resume"
            ) from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise ConnectionError(f"lost the scheduler at {scheduler}; give --resume") from error


class ClusterWorkers:
    def __init__(self, client: Any, cores: int) -> None:
        self._client, self.cores = client, cores

    def least_memory(self) -> int | None:
        """Return the lowest memory limit of the workers that have joined, if they have any."""
        limits = self._client.run(
            lambda dask_worker: dask_worker.memory_manager.memory_limit, on_error="ignore"
        )
        return min(filter(None, limits.values()), default=None)

    def least_room_on(self, device: str | None) -> int | None:
        """Return the bytes that each worker has on its GPU, or raise why one of them has none."""
        if device in (None, "cpu"):
            return None
        self._client.wait_for_workers(1)
        return min(self._client.run(_portable(_room_on, device)).values())

    def can_read(self, paths: Sequence[Path]) -> bool:
        """Tell whether all workers that have joined see these files."""
        answers = (self._client.run(os.access, str(p), os.R_OK, on_error="ignore") for p in paths)
        return all(all(own.values()) for own in answers)

    def room(self) -> int:
        return max(1, 2 * sum(self._client.nthreads().values()))

    def submit(self, task: Task, block: range) -> Any:
        return self._client.submit(_portable(_solve, task, block, self.cores), pure=False)

    def finished(self, futures: Collection[Any]) -> Collection[Any]:
        import distributed

        try:
            with self._client.as_current():
                return distributed.wait(list(futures), _WAIT_SECONDS, "FIRST_COMPLETED").done
        except distributed.TimeoutError:
            return ()


def _solve(task: Task, block: range, cores: int) -> list[BlockResult]:
    context = RunContext(cores, device=device_named(task.options.device))
    return solve_block(task, block, read_block(task, block), context)


def _room_on(device: str) -> int | None:
    return device_named(device).room()


def _on_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    """Limit BLAS as a local run does, so that both round alike."""
    with one_blas_thread():
        return function(*arguments)


def _portable(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Return a call that travels without this package, which Dask's scheduler need not have."""
    import cloudpickle

    packed, version = cloudpickle.dumps((_on_worker, (function, *arguments))), __version__

    def featrec_block() -> Any:  # an annotation of ours would need the package
        import importlib
        import pickle
        import platform

        try:
            found = importlib.import_module("tomopy_featrec").__version__
        except ImportError as error:
            found = f"none ({error})"
        if found != version:
            raise ImportError(
                f"this is tomopy_featrec {version}, but a worker on {platform.node()} has {found}; "
                "install the same version for all workers, and give --resume"
            )
        work, given = pickle.loads(packed)
        return work(*given)

    return featrec_block
