"""The command `featrec`."""

from .program import main

__all__ = ["main"]
