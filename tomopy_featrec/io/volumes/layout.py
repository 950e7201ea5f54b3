"""What a volume holds, whichever format it is written in."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any, BinaryIO, Literal

NEWEST_FORMAT = 3


@dataclass(frozen=True)
class Layout:
    """The shape of each feature by its name, the detector row of each slice, and the settings.

    A series has so many ``timesteps`` of those shapes. Anything else is written as step 0.
    """

    shapes: dict[str, tuple[int, ...]]
    rows: range
    settings: dict[str, Any]
    spare_bytes: int = 0  # by which the settings may grow until the end of the run
    timesteps: int | None = None

    @property
    def ndim(self) -> int:
        return ndim_of(self.settings)

    @property
    def grid(self) -> tuple[int, ...]:
        return next(iter(self.shapes.values()))[-2:]

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        return voxel_size_of(self.settings)

    @property
    def times(self) -> list[float] | None:
        """The seconds from the first view to the middle of each time step."""
        return self.settings.get("chosen", {}).get("timesteps", {}).get("seconds")

    @property
    def interval(self) -> float | None:
        """The usual seconds between steps, for formats that know only even ones."""
        gaps = [later - earlier for earlier, later in pairwise(self.times or ())]
        return median(gaps) if gaps and median(gaps) > 0 else None

    @property
    def bytes(self) -> int:
        """Of all features, in all steps."""
        return 4 * len(self.steps) * sum(map(math.prod, self.shapes.values()))

    @property
    def steps(self) -> range:
        return range(self.timesteps or 1)

    def of_step(self, name: str, step: int) -> str:
        """Return the name of a draft's file that each time step has."""
        return f"{name}-{step}" if self.timesteps else name

    @property
    def version(self) -> int:
        """The oldest format that holds this result, so that older readers still open slices."""
        return 3 if self.timesteps else 2 if self.ndim == 3 else 1

    @property
    def settings_text(self) -> str:
        return json.dumps({"featrec_format": self.version, **self.settings}, indent=2)


def ndim_of(settings: dict[str, Any]) -> int:
    return settings.get("ndim") or 2


def voxel_size_of(settings: dict[str, Any]) -> tuple[float, ...] | None:
    """In micrometres, across slices, rows and columns."""
    return settings.get("chosen", {}).get("voxel_size_um")


def holds_series(settings: dict[str, Any]) -> bool:
    """Tell from its stored settings whether a result has a time axis."""
    return settings.get("views_per_timestep") is not None and settings["timestep"] is None


@contextmanager
def durably(path: Path, mode: Literal["wb", "r+b"] = "wb") -> Iterator[BinaryIO]:
    """Open a file for writing, and return only once what was written is on the disk."""
    with open(path, mode) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
