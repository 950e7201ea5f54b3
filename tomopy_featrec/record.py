"""The record of a run."""

from dataclasses import dataclass, field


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
        The weights; None where the method has no such weight.
    num_iter : int
        Iterations that were run; 0 for ``fbp``.
    converged : bool
        Whether the stopping rule held at the last iteration.
    noise : float
        The estimated standard deviation of the noise, in the data's units.
    truncated : bool
        Whether the sample was found to be wider than the field of view.
    grid : (int, int)
        The grid that was solved on.
    changes : tuple of float
        The relative change of the solution in each iteration.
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
