"""From a scan on disk to a volume on disk, block by block."""

from .hosts.files.whole_scan import reconstruct_scan
from .preprocess.preparation import Preparation

__all__ = ["Preparation", "reconstruct_scan"]
