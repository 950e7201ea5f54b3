"""What the reader of a file format is asked, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .stack import Source


class Location(NamedTuple):
    """A file, folder or pattern, and optionally a path or a pattern inside the file."""

    path: Path
    inner: str | None = None


class Member(NamedTuple):
    """A file or dataset of a series. Its ``name`` has any inner folder, and no suffix."""

    name: str
    location: Location

    def __str__(self) -> str:
        path, inner = self.location
        return inner or self.name.rpartition("/")[0] + "/" * ("/" in self.name) + path.name


@dataclass(frozen=True, eq=False)
class Contents:
    """The frames at a location, and what the file says about the rest of the scan."""

    layout: str
    source: Source
    axes: str | None = None  # their order, if the file states it
    parts: dict[str, Location] = field(default_factory=dict)  # flats, darks, angles and image_key
    constants: dict[str, float] = field(default_factory=dict)  # that stand in for flats or darks
    degrees: np.ndarray | None = None  # the angles, where no dataset or file holds them
    numbers: np.ndarray | None = None  # each frame's place, from 0, where frames can go missing
    labels: Sequence[np.ndarray] = ()  # numbers in the frames' names that may be their angles
    doubtful: Sequence[Member] = ()  # left out, though they look like the scan's own
    filler: float = 0  # what a frame that was never written reads as
    flips: str = ""  # the axes, x or y, along which the detector was mirrored
    pixel_size: float | None = None  # in micrometres
    is_colour: bool = False  # the frames are the red, green and blue of pictures
