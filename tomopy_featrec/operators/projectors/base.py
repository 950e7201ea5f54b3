"""The protocol that every projector follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...beams import Beam
from ...geometry import ViewTable
from ...machine.team import Team


@dataclass(frozen=True)
class Geometry:
    """Parallel beams of unit spacing. The axis is in the middle of the grid and the detector.

    The projectors read only the table's angles, as shifts have been undone before. Any other
    ``beam`` has its own projector. If its rays cross rows, a batch's first lane lies at
    ``first_height`` above the detector's middle, and the images hold only the lanes ``slices``.
    """

    table: ViewTable
    rows: int
    columns: int
    bins: int
    beam: Beam | None = None
    first_height: float = 0.0
    slices: range = range(0)

    @property
    def views(self) -> int:
        return len(self.table)

    @property
    def crosses_rows(self) -> bool:
        return self.beam is not None and not self.beam.is_flat

    def slices_among(self, lanes: int) -> range:
        """Return those of a batch's lanes that its images hold."""
        return self.slices if self.crosses_rows else range(lanes)

    @property
    def theta(self) -> np.ndarray:
        return self.table.theta

    @property
    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each pixel lies to the right of the axis, and how far above it."""
        right = np.arange(self.columns, dtype=np.float32) - (self.columns - 1) / 2
        return right, (self.rows - 1) / 2 - np.arange(self.rows, dtype=np.float32)[:, None]


class Projector(ABC):
    """The Radon transform of a batch, written into arrays that the caller owns.

    Images are ``(rows, columns, lanes)`` and sinograms ``(views, bins, lanes)``, both float32 and
    C-contiguous. A lane holds one slice, and no lane affects another.
    """

    def __init__(self, geometry: Geometry, team: Team) -> None:
        self.geometry, self.team = geometry, team

    @abstractmethod
    def forward(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        """Overwrite ``sinogram`` with the line integrals of ``image``."""

    @abstractmethod
    def adjoint(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        """Overwrite ``image`` with the transpose of ``forward`` applied to ``sinogram``."""

    def adjoint_within(self, radius: float, sinogram: np.ndarray, image: np.ndarray) -> None:
        """The same, but pixels that lie further from the axis may get zeros instead."""
        self.adjoint(sinogram, image)

    def back_project(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        """Overwrite ``image`` with the back-projection for FBP, which need not be the adjoint."""
        self.adjoint(sinogram, image)


class Choice(NamedTuple):
    """A projector for one geometry, and the memory that its weights take."""

    name: str
    build: Callable[[Team], Projector]
    weight_bytes: int = 0
