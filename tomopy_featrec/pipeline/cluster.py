"""Run blocks on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from .._version import __version__

Result = TypeVar("Result")

_CONNECT_SECONDS = 15

log = logging.getLogger(__name__)


def run_on_cluster(
    work: Callable[[range], Result], blocks: Sequence[range], scheduler: str
) -> Iterator[tuple[range, Result]]:
    """Yield each block with its result, as they finish. Dask redoes the blocks of a lost worker."""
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

    task, waiting = _task(work), list(reversed(blocks))
    running: dict[distributed.Future, range] = {}
    with client:
        if not client.nthreads():
            log.warning("waiting for workers to join %s", scheduler)
        try:
            while waiting or running:
                # Few blocks are under way at once, so results never pile up on the workers.
                room = max(1, 2 * sum(client.nthreads().values()))
                while waiting and len(running) < room:
                    block = waiting.pop()
                    running[client.submit(task, block, pure=False)] = block
                for future in _finished_soon(client, list(running)):
                    yield running.pop(future), future.result()
        except distributed.KilledWorker as error:
            raise OSError(
                "one block has killed several workers, probably for lack of memory; lower "
                "--nsino-per-chunk or --memory-gb, and give --resume"
            ) from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise ConnectionError(f"lost the scheduler at {scheduler}; give --resume") from error


def _task(work: Callable[[range], Result]) -> Callable[[range], Result]:
    """Return a function that travels without this package, which the scheduler need not have."""
    import cloudpickle

    packed, version = cloudpickle.dumps(work), __version__

    def featrec_block(block: range) -> Any:  # an annotation of ours would need the package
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
        return pickle.loads(packed)(block)

    return featrec_block


def _finished_soon(client: Any, futures: list) -> set:
    """Wait for any to finish, but not for long: workers that join meanwhile need blocks too."""
    import distributed

    try:
        with client.as_current():
            return distributed.wait(futures, timeout=2, return_when="FIRST_COMPLETED").done
    except distributed.TimeoutError:
        return set()
