"""The methods by name. Each is imported when it first runs, as Numba loads slowly."""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from ..features.kernels import Kernel
from .batch import Batch, Outcome


class Method(NamedTuple):
    """Where a method is, which options it takes, and what it costs."""

    module: str
    function: str
    takes: tuple[str, ...]
    planes: int  # arrays of the grid's size that it holds for each slice
    iterations: int = 0  # how many it typically runs
    on_gradient_field: bool = False  # one solve serves all kernels, and couples a volume's slices
    mends: bool = True

    def solve(self, batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
        return getattr(import_module(self.module, __name__), self.function)(batch, kernels)


_ITERATIVE = ("lam", "strength", "num_iter", "callback")
METHODS = {
    "fbp": Method(".fbp", "solve", (), planes=1),
    "l1": Method(".variational", "solve_l1", (*_ITERATIVE, "mu", "init"), 5, 150, mends=False),
    "tv": Method(".variational", "solve_tv", (*_ITERATIVE, "prox", "init"), 8, 150),
    "edge": Method(".edge.solve", "solve", (*_ITERATIVE, "bounds"), 11, 40, on_gradient_field=True),
}
