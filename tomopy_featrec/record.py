"""The record of a run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

SOUND_MISFIT = 1.3  # simulated and measured scans without a fault have 0.1 to 1.5


@dataclass(frozen=True)
class Mended:
    """What was left out of one slice's views, or corrected in them. It is false if nothing was.

    Attributes
    ----------
    views : tuple of int
        The views that were left out whole.
    rays : int
        How many rays of the other views were left out as zingers.
    stripes : int
        How many columns were corrected, against ring artefacts.
    drift : float
        The range of the levels that were taken off the views, in the data's units.
    hardening : float
        The beam hardening that was undone: by this share a typical ray had fallen short.
    """

    views: tuple[int, ...] = ()
    rays: int = 0
    stripes: int = 0
    drift: float = 0.0
    hardening: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.views or self.rays or self.stripes or self.drift or self.hardening)


@dataclass(frozen=True)
class Record:
    """What was chosen for one solve of one slice.

    Attributes
    ----------
    slice : int
        The slice's index.
    method, projector : str
        What ran.
    lam, mu : float or None
        The regularisation weights; None where the method has no such weight.
    num_iter : int
        Iterations that were run; 0 for ``fbp``.
    converged : bool
        Whether the stopping rule held at the last iteration.
    noise : float
        The estimated standard deviation of the noise, in the data's units.
    truncated : bool
        Whether the sample was found to be wider than the field of view, as in local tomography.
    grid : (int, int)
        The grid that was solved on, without any coarse one around it.
    changes : tuple of float
        The relative change of the solution in each iteration.
    misfit : float or None
        The error with which the result predicts the views, over the error that noise and pixels
        explain: about 1 for a sound scan. None for ``fbp`` and for a slice of air.
    mended : Mended
        What was left out or corrected.
    bounded : bool
        Whether ``edge`` took the density to have one sign, and to be zero in air.
    error : float or None
        The estimate of ``|map - truth| / |truth|``, from views that a further solve leaves out.
        Edge maps and magnitudes have that of the gradient or the Laplacian that they are made from.
        With ``ndim=3`` all rows share one, from a few runs of them. It cannot see a distortion that
        all views share, nor a missing wedge, nor a flat face that no view grazes. It is None for
        ``fbp``, for a slice of air, and with fewer than three directions.
    errors : tuple
        The same for each of the features that this solve went into; ``error`` is the first.
    reach : float or None
        For a truncated sample, how many fields of view wide its grid was. That holds the sample
        with room to spare.
    timestep : int or None
        In a time series, the step's index. Each step has its own records and its own ``error``,
        except for the feature ``change``, which has none.
    false_edges : float or None
        The share of the drawn edges that is likely false, in the first edge map that this solve
        went into. It is estimated along with ``error``, and is None without an edge.
    """

    slice: int
    method: str
    projector: str
    lam: float | None
    mu: float | None
    num_iter: int
    converged: bool
    noise: float
    truncated: bool
    grid: tuple[int, int]
    changes: tuple[float, ...] = field(repr=False)
    misfit: float | None = None
    mended: Mended = field(default_factory=Mended)
    bounded: bool = False
    errors: tuple[float | None, ...] = field(default=(), repr=False)
    error: float | None = None
    reach: float | None = None
    timestep: int | None = None
    false_edges: float | None = None


class ErrorSums(NamedTuple):
    """The energy of a map's error, and of the map. Both add up over slices and components."""

    error: float = 0.0
    signal: float = 0.0

    @classmethod
    def total(cls, parts: Iterable["ErrorSums"]) -> "ErrorSums":
        return cls(*map(math.fsum, zip(cls(), *parts, strict=True)))

    @property
    def relative(self) -> float | None:
        """A regularised map lacks what it has got wrong, so the truth has the sum of both."""
        total = self.error + self.signal
        return math.sqrt(self.error / total) if total else None
