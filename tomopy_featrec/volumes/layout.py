"""What a volume holds, whichever format it is written in."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

NEWEST_FORMAT = 3
COMPONENTS = ("slice", "row", "col")
_LITTER = ".ds_store", "thumbs.db", "desktop.ini", ".directory"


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
        return self.settings.get("ndim") or 2

    @property
    def grid(self) -> tuple[int, ...]:
        return next(iter(self.shapes.values()))[-2:]

    @property
    def voxel_size(self) -> tuple[float, ...] | None:
        """In micrometres, across slices, rows and columns."""
        return self.settings.get("chosen", {}).get("voxel_size_um")

    @property
    def times(self) -> list[float] | None:
        """The seconds from the first view to the middle of each time step."""
        return self.settings.get("chosen", {}).get("timesteps", {}).get("seconds")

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


def holds_series(settings: dict[str, Any]) -> bool:
    """Tell from its stored settings whether a result has a time axis."""
    return settings.get("views_per_timestep") is not None and settings["timestep"] is None


def is_litter(path: Path) -> bool:
    """Tell whether a file is one that desktops leave in the folders that they show."""
    return path.name.lower() in _LITTER or path.name.startswith("._")


@contextmanager
def durably(path: Path, mode: Literal["wb", "r+b"] = "wb") -> Iterator[BinaryIO]:
    """Open a file for writing, and return only once what was written is on the disk."""
    with open(path, mode) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
