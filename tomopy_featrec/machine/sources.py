"""A digest of this package's source files, by which compiled code is told from stale code."""

import zlib
from pathlib import Path


def digest() -> int:
    """A compiled loop holds functions and numbers from other files, so every file counts."""
    total = 0
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total = zlib.crc32(path.read_bytes(), total)
    return total


AS_IMPORTED = digest()
