"""Write feature volumes so that a result is either whole or plainly unfinished."""

from .formats import read_settings

__all__ = ["read_settings"]
