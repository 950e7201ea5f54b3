"""How much of a method's work fits into memory at once, and with which projector."""

import math
from collections.abc import Callable
from functools import cache

from ..arguments.options import Options
from ..machine.limits import installed_bytes
from ..machine.memory import GIB, budget_bytes, check_fits
from ..machine.team import Team
from ..methods import METHODS
from ..projectors import PROJECTORS
from ..projectors.base import Geometry, Projector
from .task import MethodPass

MOST_LANES = 16  # the widest vectors for which the projectors have code
_SINOGRAM_COPIES = 24  # in float32, that a slice holds at its peak
_SCRATCH_ROWS = 70  # of a slab, which each thread holds while it reweights the prior
_ROWS_PER_THREAD = 32  # of the grid; more threads than this allows would gain little
_DEFAULT_MATRIX_BYTES = (
    GIB // 2
)  # a larger matrix is limited by the memory's speed, and simd is not
_ALL_MATRICES = 2.2  # times the first, for that and two more for merged views
_MANY_PROJECTIONS = 100  # enough to repay the export of any matrix


class Budget:
    """The memory for one method on one grid, which it projects about so many ``slices`` onto.

    With ``slab_rows``, the lanes are a slab that has at least so many rows. How deep that may be,
    and so where the seams lie, never depends on the number of cores.
    """

    def __init__(
        self,
        options: Options,
        method_pass: MethodPass,
        grid: Geometry,
        slices: int,
        slab_rows: int = 0,
    ) -> None:
        self._method, self._kernels = METHODS[method_pass.method], len(method_pass.kernels)
        self._grid, self._slab_rows = grid, slab_rows
        total = budget_bytes(options.memory_gb)
        if slab_rows and options.memory_gb is None:
            total = installed_bytes() // 2
        least = self.bytes_for(slab_rows + 2 if slab_rows else 1)
        self._check(least, total if options.memory_gb else math.inf)

        self.matrix_bytes = max(0, min(total // 2, total - least))
        asked = options.projector or "auto"
        if asked == "auto" and options.memory_gb is None:
            self.matrix_bytes = min(self.matrix_bytes, _DEFAULT_MATRIX_BYTES)
        solves = 1 if self._method.reconstructs_image else self._kernels
        iterations = options.num_iter or self._method.usual_iterations
        projections = slices * solves * (2 * iterations + 1)
        self.projector = PROJECTORS[asked](grid, projections, self.matrix_bytes)
        self.fell_back = asked == "auto" and self.projector.name == "simd"
        self.room = total - self.projector.weight_bytes

    def bytes_for(self, lanes: int, threads: int | None = None) -> int:
        """Return the working memory. By default a slab's is that for as many threads as pay."""
        grid = self._grid
        pixels, rays = grid.rows * grid.columns, grid.views * grid.bins
        numbers = lanes * ((self._method.planes + self._kernels) * pixels + _SINOGRAM_COPIES * rays)
        if self._slab_rows:
            threads = threads or max(2, grid.rows // _ROWS_PER_THREAD)
            projector_buffers = MOST_LANES * (pixels + 3 * rays)
            numbers += projector_buffers + threads * lanes * _SCRATCH_ROWS * grid.columns
        return 4 * numbers

    def lanes(self, parallel_calls: int = 1) -> int:
        """Return how many lanes fit at once, for one of several calls that share the memory."""
        fixed = self.bytes_for(0)
        return max(1, (self.room // parallel_calls - fixed) // (self.bytes_for(1) - fixed))

    def threads(self, lanes: int, cores: int) -> int:
        """Return how many of these cores have room to work on so many lanes."""
        allowed = max(self.room, self.bytes_for(lanes))
        return next(n for n in range(cores, 0, -1) if n == 1 or self.bytes_for(lanes, n) <= allowed)

    @property
    def may_merge_views(self) -> bool:
        """Merged views need further projectors, which only these two build quickly."""
        return self.projector.name in ("astra", "simd")

    def projectors(self, team: Team) -> Callable[[Geometry], Projector]:
        """Return how to get a projector with the chosen weights, for the grid or other angles."""
        name = self.projector.name
        if self.may_merge_views:
            has_room = 0 < _ALL_MATRICES * self.projector.weight_bytes <= self.matrix_bytes
            name = "astra" if has_room else "simd"

        @cache
        def projector_for(geometry: Geometry) -> Projector:
            if geometry == self._grid:
                return self.projector.build(team)
            return PROJECTORS[name](geometry, _MANY_PROJECTIONS, self.matrix_bytes).build(team)

        return projector_for

    def _check(self, least: int, allowed: float) -> None:
        grid = f"on a grid of {self._grid.rows} x {self._grid.columns}"
        what, remedy = f"One slice {grid}", "or bin the data"
        if self._slab_rows:
            what = f"A slab of {self._slab_rows} rows {grid}, the least for ndim=3,"
            remedy = "bin the data, or use ndim=2"
        check_fits(least, what)
        if least > allowed:
            needed = 1.005 * least / GIB  # so that the rounded figure is enough
            raise MemoryError(
                f"{what} needs {needed:.3g} GiB of memory. Raise memory_gb to that, {remedy}."
            )
