"""Read measured scans, a few detector rows at a time."""

from .opening import open_scan
from .scan import Scan

__all__ = ["Scan", "open_scan"]
