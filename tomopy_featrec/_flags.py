"""Fields of a dataclass that are also flags of the command."""

from collections.abc import Callable
from dataclasses import field
from typing import Any


def flag(parse: Callable[[str], Any], text: str, default: Any = None, **more: Any) -> Any:
    """Return a field that can also be given on the command line; ``more`` goes to argparse."""
    return field(default=default, metadata={"parse": parse, "help": text, **more})


def switch(text: str) -> Any:
    """Return a field that ``--name`` sets and ``--no-name`` clears."""
    return field(default=None, metadata={"parse": None, "help": text})
