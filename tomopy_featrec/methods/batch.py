"""What a method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..machine.memory import aligned_zeros
from ..machine.team import Team
from ..projectors.base import Geometry, Projector

if TYPE_CHECKING:
    from ..sinogram.slices import Sinogram

ProximalMap = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Tuning:
    """The user's say in a solve. None leaves a choice to the data."""

    lam: float | None = None
    mu: float | None = None
    strength: float = 1.0
    num_iter: int | None = None
    prox: ProximalMap | None = None

    def weight(self, sinogram: "Sinogram", automatic: float) -> float:
        """Return ``lam`` for one slice. At 1 the solution is zero, as it should be in air."""
        if self.lam is not None:
            return self.lam
        return 1.0 if sinogram.is_only_noise else min(1.0, self.strength * automatic)


@dataclass(frozen=True)
class Batch:
    """Slices that agree in geometry, truncation and coverage, and the means to solve them."""

    sinograms: Sequence["Sinogram"]
    projector: Projector
    tuning: Tuning
    report: Callable[[int, int, float], None]
    starts: Sequence[np.ndarray] | None = None

    @property
    def geometry(self) -> Geometry:
        return self.projector.geometry

    @property
    def team(self) -> Team:
        return self.projector.team

    @property
    def is_truncated(self) -> bool:
        return self.sinograms[0].is_truncated

    def new_images(self, *inner: int) -> np.ndarray:
        """Return zeros ``(rows, columns, slices, *inner)``."""
        return aligned_zeros(
            (self.geometry.rows, self.geometry.columns, len(self.sinograms), *inner)
        )

    def stacked(self, make: Callable[["Sinogram"], np.ndarray]) -> np.ndarray:
        """Return what ``make`` gives for each slice, as ``(views, bins, slices, ...)``."""
        parts = self.team.map(make, self.sinograms)
        stack = aligned_zeros((*parts[0].shape[:2], len(parts), *parts[0].shape[2:]))
        return np.stack(parts, axis=2, out=stack)


@dataclass(frozen=True)
class Solve:
    """How one slice was solved."""

    changes: tuple[float, ...] = ()
    converged: bool = True
    lam: float | None = None
    mu: float | None = None


@dataclass(frozen=True)
class Outcome:
    """One slice's map for each kernel, at the scale of its ``Sinogram``, and the solves behind."""

    maps: list[np.ndarray]
    solves: list[Solve]
