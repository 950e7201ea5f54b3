"""From a scan on disk to a volume on disk, block by block."""

from .preparation import Preparation
from .whole_scan import reconstruct_scan

__all__ = ["Preparation", "reconstruct_scan"]
