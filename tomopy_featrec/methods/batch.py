"""What a method is given, and what it gives back."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..machine.memory import aligned_zeros
from ..machine.team import Team
from ..projectors.base import Geometry, Projector

if TYPE_CHECKING:
    from ..sinogram.fit import Fit
    from ..sinogram.slices import Sinogram
    from .edge.evidence import Evidence

ProximalMap = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Tuning:
    """The user's say in a solve. None leaves a choice to the data."""

    lam: float | None = None
    mu: float | None = None
    strength: float = 1.0
    num_iter: int | None = None
    prox: ProximalMap | None = None
    bounds: bool = True

    def leaves_blank(self, sinogram: "Sinogram") -> bool:
        """Tell whether a slice is air, which stays zero unless the user fixes the weight."""
        return self.lam is None and sinogram.is_only_noise

    def weight(self, automatic: float, sinogram: "Sinogram | None" = None) -> float:
        """Return ``lam``. At 1 the solution is zero."""
        if sinogram is not None and self.leaves_blank(sinogram):
            return 1.0
        return min(1.0, self.strength * automatic) if self.lam is None else self.lam


@dataclass(frozen=True)
class Batch:
    """Slices that agree in geometry, truncation and views, and the means to solve them.

    With the evidence of a ``volume`` they are a slab of it: neighbours, of which ``halo`` at the
    two ends only serve the others.
    """

    sinograms: Sequence["Sinogram"]
    projector: Projector
    tuning: Tuning
    report: Callable[[int, int, float], None]
    is_truncated: bool = False
    starts: Sequence[np.ndarray] | None = None
    volume: "Evidence | None" = None
    halo: tuple[int, int] = (0, 0)
    projector_for: Callable[[Geometry], Projector] | None = None  # for fewer, merged views
    unbounded: Container[int] = ()  # the slices whose density has turned out to have both signs
    is_rough: bool = False  # one solve must do, whatever faults it reveals
    moved: Callable[[float], None] = lambda share: None  # is told how far a solve has come

    @property
    def ndim(self) -> int:
        return 3 if self.volume else 2

    @property
    def kept(self) -> range:
        """The slices whose outcomes are wanted."""
        return range(self.halo[0], len(self.sinograms) - self.halo[1])

    @property
    def geometry(self) -> Geometry:
        return self.projector.geometry

    @property
    def team(self) -> Team:
        return self.projector.team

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
    fit: "Fit | None" = None
    bounded: bool = False


@dataclass(frozen=True)
class Outcome:
    """One slice's map for each kernel, at the scale of its ``Sinogram``, and the solves behind."""

    sinogram: "Sinogram"  # the batch's, or that with other faults mended
    maps: list[np.ndarray]
    solves: list[Solve]
