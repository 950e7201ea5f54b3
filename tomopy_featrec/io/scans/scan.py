"""The scan that `open_scan` returns, which is the same for all file formats."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .acquisition import Acquisition
from .stack import Stack


@dataclass(frozen=True, eq=False)
class Scan:
    """A scan on disk, as `open_scan` returns it. It holds no open file and can be pickled.

    Attributes
    ----------
    path : Path
        Where it was opened.
    layout : str
        The name of its file format.
    theta : ndarray
        The angle of each view, in radians.
    pixel_size : float or None
        In micrometres, if the file states it.
    """

    path: Path
    layout: str
    theta: np.ndarray
    projections: Stack
    flats: Stack | None
    darks: Stack | None
    angle_file: Path | None
    pixel_size: float | None = None
    acquisition: Acquisition = field(default_factory=Acquisition, repr=False)
    times: np.ndarray | None = field(default=None, repr=False)  # of the views, in seconds
    # The sample's position in each view, in micrometres, by the name of the motor.
    translations: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    # The step between the views is not known, but follows from a range and their number.
    is_step_inferred: bool = field(default=False, repr=False)

    @property
    def shape(self) -> tuple[int, int, int]:
        """``(views, rows, columns)``."""
        return self.projections.shape

    def read(self, rows: slice) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Return these rows of the projections, flats and darks, as float32 or None."""
        flats, darks = (stack.read(rows) if stack else None for stack in (self.flats, self.darks))
        return self.projections.read(rows), flats, darks

    def take(self, views: slice | np.ndarray) -> "Scan":
        """Return the scan with only these views."""
        return replace(
            self,
            theta=self.theta[views],
            projections=self.projections.take(views),
            times=None if self.times is None else self.times[views],
            translations={motor: own[views] for motor, own in self.translations.items()},
        )

    @property
    def files(self) -> list[Path]:
        """Every file that the scan is read from."""
        named = [path for path in (self.path, self.angle_file) if path and path.is_file()]
        return sorted({*named, *(path for stack in self._stacks for path in stack.source.files)})

    def fingerprint(self, *more: Path) -> str:
        """Return a digest that changes with the angles, the frames, or a file's size or date."""
        stats = [path.stat() for path in (*self.files, *more)]
        digest = hashlib.sha256(self.theta.tobytes())
        digest.update(repr([(stat.st_size, stat.st_mtime_ns) for stat in stats]).encode())
        for stack in self._stacks:
            digest.update((stack.axes + stack.flips).encode() + stack.frames.tobytes())
        return digest.hexdigest()

    @property
    def _stacks(self) -> list[Stack]:
        return [stack for stack in (self.projections, self.flats, self.darks) if stack]
