"""Open a measured scan."""

from .io.scans.opening import open_scan
from .io.scans.scan import Scan

__all__ = ["Scan", "open_scan"]
