"""Read what is stored with a result."""

from .io.volumes.formats import read_settings

__all__ = ["read_settings"]
