"""Parse the command line, run a command, and turn its failure into one message."""

import argparse
import atexit
import errno
import gc
import io
import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .._version import __version__
from . import demo, httomo, info, recon, trial

# A command is a module with a docstring, add_flags(parser) and run(arguments).
COMMANDS = {"demo": demo, "info": info, "try": trial, "recon": recon, "httomo": httomo}
_TAKE_RANGES = "--angles", "--flat-frames", "--dark-frames"  # their values may start with "-"

log = logging.getLogger("tomopy_featrec")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `featrec` with these arguments, or with the process's own, and return the exit status."""
    if argv is None:
        argv = sys.argv[1:]
        # The process ends with the command, and its last garbage collection takes half a second.
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name need not be UTF-8
            sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(_attach_ranges(argv))
    with _messages():
        try:
            COMMANDS[arguments.command].run(arguments)
        except KeyboardInterrupt:
            log.error("interrupted%s", _how_to_continue(arguments))
            return 130
        except Exception as error:
            if arguments.traceback:
                raise
            log.error("%s", _explain(error, arguments))
            return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "featrec", description="Gradients, Laplacians and edges straight from a tomographic scan."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        about = module.__doc__
        command = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.add_flags(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _attach_ranges(words: Sequence[str]) -> list[str]:
    """Rewrite ``--angles -90:90`` with "=", as argparse would take the value for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _TAKE_RANGES and re.match(r"-[\d.]+[:,]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _explain(error: Exception, arguments: argparse.Namespace) -> str:
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"the disk or quota is full; make room{_how_to_continue(arguments)}"
    if isinstance(error, OSError | ValueError | TypeError | MemoryError | ImportError) and str(
        error
    ):
        return str(error)
    return f"unexpected {error!r}; --traceback shows where it arose"


def _how_to_continue(arguments: argparse.Namespace) -> str:
    return "; the same command with --resume continues" if arguments.command == "recon" else ""


class _OnceEach(logging.StreamHandler):
    """Prints a message only once, however many blocks give rise to it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        message = f"featrec: {level}{record.getMessage()}"
        if message not in self._seen:
            self._seen.add(message)
            tqdm.write(message, self.stream)


@contextmanager
def _messages() -> Iterator[None]:
    """Print the package's log and all warnings as short lines.

    The logs of some libraries are silenced, as they repeat faults that featrec reports itself.
    """
    handler, level = _OnceEach(), log.level
    libraries = [
        logging.getLogger(name) for name in ("tifffile", "fabio.edfimage", "distributed.client")
    ]

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.addHandler(handler)
    log.setLevel(logging.INFO)
    for library in libraries:
        library.addFilter(drop)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", _as_line(message))
            yield
    finally:
        for library in libraries:
            library.removeFilter(drop)
        log.setLevel(level)
        log.removeHandler(handler)


def _as_line(message: object) -> str:
    """Return a sentence in the style of the other lines."""
    return re.sub(r"^[A-Z](?![A-Z])", lambda first: first[0].lower(), str(message)).rstrip(".")
