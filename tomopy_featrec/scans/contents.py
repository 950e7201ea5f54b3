"""What the reader of a file format is asked, and what it hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .stack import Source


class Location(NamedTuple):
    """A file, folder or pattern, and optionally a path inside the file."""

    path: Path
    inner: str | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """The frames at a location, and where the file says that the rest of the scan is.

    ``axes`` is the order that the file states, if it does. ``parts`` may hold "flats", "darks",
    "angles" and "image_key". ``numbers`` places each frame in the acquisition, counting from 0,
    for formats in which frames can go missing. ``pixel_size`` is in micrometres.
    """

    layout: str
    source: Source
    axes: str | None = None
    parts: dict[str, Location] = field(default_factory=dict)
    numbers: np.ndarray | None = None
    pixel_size: float | None = None
