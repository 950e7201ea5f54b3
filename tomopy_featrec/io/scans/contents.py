"""The arguments and the result that the readers of all file formats have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .acquisition import Acquisition
from .stack import Source


class Location(NamedTuple):
    """A file, folder or pattern, and optionally a path or a pattern inside the file."""

    path: Path
    inner: str | None = None


class Member(NamedTuple):
    """A file or dataset of a series. Its ``name`` includes any subfolder, but not the suffix."""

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
    axes: str | None = None  # the order of the source's axes, such as "fyx", if the file states it
    parts: dict[str, Location] = field(default_factory=dict)  # flats, darks, angles and image_key
    constants: dict[str, float] = field(default_factory=dict)  # values in place of flats or darks
    degrees: np.ndarray | None = None  # the angles, where no dataset or file holds them
    numbers: np.ndarray | None = None  # each frame's position from 0, counting missing frames too
    labels: Sequence[np.ndarray] = ()  # numbers in the frames' names that may be their angles
    doubtful: Sequence[Member] = ()  # files that fit no series but seem to belong to the scan
    filler: float = 0  # the value that a frame reads as if it was never written
    flips: str = ""  # the axes, x or y, along which the detector was mirrored
    pixel_size: float | None = None  # in micrometres
    acquisition: Acquisition = field(default_factory=Acquisition)
    times: np.ndarray | None = None  # of the frames, in seconds
    # The sample's position in each frame, in micrometres, by the name of the motor.
    translations: dict[str, np.ndarray] = field(default_factory=dict)
    planned_views: int | None = None  # any frames after so many were taken on the way back
    sequel: Path | None = None  # a shorter file that is not read, but seems to continue this one
    is_colour: bool = False  # the frames are the red, green and blue planes of colour images
