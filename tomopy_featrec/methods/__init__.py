"""The methods by name. Each solver is imported when it first runs, as Numba loads slowly."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple

from ..features.kernels import Kernel
from ..operators.plan import Plan, SampleEstimates
from .batch import Batch, Solution, one_after_another
from .edge.planning import plan_edge


class Method(NamedTuple):
    """Where a method's solver is, which options it takes, and what it costs."""

    module: str
    function: str
    takes: tuple[str, ...]
    planes: int  # arrays of the grid's size that it holds for each slice
    usual_iterations: int = 0
    # For a method that reconstructs the image: how it chooses its weight and its iterations.
    planner: Callable[[Plan, SampleEstimates], Plan] | None = None
    mends: bool = True
    for_series: str | None = None  # the function that solves time steps together, if it has one

    @property
    def is_iterative(self) -> bool:
        return self.usual_iterations > 0

    @property
    def reconstructs_image(self) -> bool:
        """Whether one solve serves all kernels, and couples the rows of a volume.

        The other methods solve for each kernel's map directly, slice by slice.
        """
        return self.planner is not None

    @property
    def iterates_for_each_kernel(self) -> bool:
        return self.is_iterative and not self.reconstructs_image

    def solve(self, batch: Batch, kernels: Sequence[Kernel]) -> list[list[Solution]]:
        """Return for each lane its image, or the map of each kernel."""
        with batch.team.device.in_use():
            return getattr(import_module(self.module, __name__), self.function)(batch, kernels)

    def solve_steps(
        self, batches: Sequence[Batch], kernels: Sequence[Kernel]
    ) -> list[list[list[Solution]]]:
        """Return the same for the batch of each time step."""
        if self.for_series is None:
            return [self.solve(batch, kernels) for batch in one_after_another(batches)]
        with batches[0].team.device.in_use():
            return getattr(import_module(self.module, __name__), self.for_series)(batches, kernels)


_ITERATIVE = ("lam", "strength", "num_iter", "callback", "exposure_angle")
METHODS = {
    "fbp": Method(".fbp", "solve", (), planes=1),
    "l1": Method(
        ".variational",
        "solve_l1",
        (*_ITERATIVE, "mu", "init"),
        planes=6,
        usual_iterations=150,
        mends=False,
    ),
    "tv": Method(
        ".variational", "solve_tv", (*_ITERATIVE, "prox", "init"), planes=9, usual_iterations=150
    ),
    "edge": Method(
        ".edge.solve",
        "solve",
        (*_ITERATIVE, "bounds"),
        planes=11,
        usual_iterations=40,
        planner=plan_edge,
        for_series="solve_together",
    ),
}
