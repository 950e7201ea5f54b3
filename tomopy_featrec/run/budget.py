"""How much of a method's work fits into memory at once."""

from ..calibration.size import SINOGRAM_COPIES
from ..machine.memory import GIB, check_fits, check_fits_gpu
from ..methods import METHODS
from ..operators.plan import Grids, ScanGeometry
from .projector_choice import ProjectorChoice
from .task import MethodPass, Task

MOST_LANES = 16  # of slices that stand alone; more gain little
DOUBLED_ENDS = 2  # lanes that a slab has beyond its rows, at most
# All of these count float32 numbers. A plane is an array of the grid's size, for each lane.
_SMEARED_PLANES = 3  # a fly scan's blurred image, for all views and for two sets of merged ones
_SERIES_PLANES = 4  # for each time step: its ties to the next one and to a full scan
_GPU_PLANES = 9  # for the moments of one time step while it is reweighted, and their blurs
# The scratch memory of the compiled loops. Their own sizes cannot be imported without loading
# Numba, so a test compares these with them.
_SCRATCH_LINES = 70  # image rows of every lane, which each thread holds while it reweights a slab
_BAND_LINES = 4096  # image rows of one lane, which each thread holds while it projects
_PROJECTED_LANES = 64  # of rays, which a projector holds
# The threads that even the tightest budget has room for, each with at least so many image rows.
_ASSURED_THREADS, _LINES_PER_THREAD = 8, 32
# A larger matrix is limited by the speed of the memory, and simd is not.
_DEFAULT_MATRIX_BYTES = GIB // 2


class Budget:
    """The memory for one method on one grid. ``room`` is what its projector leaves.

    With ``thinnest_slab``, the lanes are a slab of at least so many slices. How deep that may be,
    and so where the seams lie, never depends on the number of cores.
    """

    def __init__(
        self,
        task: Task,
        method_pass: MethodPass,
        grids: Grids,
        geometry: ScanGeometry,
        thinnest_slab: int = 0,
    ) -> None:
        self._method, self._kernels = METHODS[method_pass.method], len(method_pass.kernels)
        (grid, outside), options = grids, task.options
        self._grid, self._thinnest_slab = grid, thinnest_slab
        # A coarse grid is solved and freed before the fine one, and may be the larger.
        coarse = outside.grid if outside else grid
        self._pixels = max(grid.rows * grid.columns, coarse.rows * coarse.columns)
        self._planes = self._method.planes + self._kernels
        self._planes += _SMEARED_PLANES * bool(geometry.exposure_angle)
        self._timesteps = len(task.window.steps) if task.window else 1
        self._planes += _SERIES_PLANES * (self._timesteps > 1)
        self._is_on_gpu = options.uses_gpu
        total = task.memory.for_slabs if thinnest_slab else task.memory.for_slices
        least = self.bytes_for(thinnest_slab + DOUBLED_ENDS if thinnest_slab else 1)
        self._limits = task.memory.installed, total if options.memory_gb else None, task.gpu_bytes
        self.check(least, f"A slab of {thinnest_slab} rows" if thinnest_slab else "One slice")

        asked = "cuda" if self._is_on_gpu else options.projector or "auto"
        for_weights = max(0, min(total // 2, total - least))
        if asked == "auto" and options.memory_gb is None:
            for_weights = min(for_weights, _DEFAULT_MATRIX_BYTES)
        solves = 1 if self._method.reconstructs_image else self._kernels
        iterations = options.num_iter or self._method.usual_iterations
        # One forwards and one back in each iteration, and the only one of an FBP.
        projections = len(task.rows) * solves * (2 * iterations + 1)
        self.projector = ProjectorChoice(asked, grid, projections, for_weights)
        self.room = total - self.projector.weight_bytes
        self.is_exceeded = least > total

    def bytes_for(self, lanes: int, threads: int | None = None, slices: int = 0) -> int:
        """Return the working memory. A slab's is by default that for its assured threads.

        If rays cross rows, only so many ``slices`` of the lanes have images.
        """
        grid, slices = self._grid, slices or lanes
        pixels, rays = self._timesteps * self._pixels, grid.views * grid.bins
        numbers = slices * self._planes * pixels + lanes * SINOGRAM_COPIES * rays
        if self._is_on_gpu:
            numbers += slices * _GPU_PLANES * self._pixels
        elif self._thinnest_slab:
            threads = threads or min(_ASSURED_THREADS, max(2, grid.rows // _LINES_PER_THREAD))
            lines = self._timesteps * threads * (slices * _SCRATCH_LINES + _BAND_LINES)
            numbers += _PROJECTED_LANES * rays + lines * grid.columns
        return 4 * numbers

    def lanes(self) -> int:
        """Return how many lanes fit at once."""
        fixed = self.bytes_for(0)
        return max(1, (self.room - fixed) // (self.bytes_for(1) - fixed))

    def side_by_side(self, lanes: int) -> int:
        """Return how many slabs of so many lanes fit at once."""
        return max(1, self.room // self.bytes_for(lanes))

    def threads(self, lanes: int, cores: int) -> int:
        """Return how many of these cores have room to work on so many lanes."""
        allowed = max(self.room, self.bytes_for(lanes))
        return next(n for n in range(cores, 0, -1) if n == 1 or self.bytes_for(lanes, n) <= allowed)

    def check(self, least: int, what: str) -> None:
        """Refuse the smallest piece of work, if it takes too many bytes."""
        installed, allowed, on_gpu = self._limits
        grid = f"on a grid of {self._grid.rows} x {self._grid.columns}"
        grid += f" in {self._timesteps} time steps" * (self._timesteps > 1)
        what, remedy = f"{what} {grid}", "or bin the data"
        if self._thinnest_slab:
            what = f"{what}, the least for ndim=3,"
            remedy = remedy if self._grid.crosses_rows else "bin the data, or use ndim=2"
        check_fits(least, what, installed)
        check_fits_gpu(least, what, on_gpu, remedy)
        if allowed is not None and least > allowed:
            needed = 1.005 * least / GIB  # so that the rounded figure is enough
            raise MemoryError(
                f"{what} needs {needed:.3g} GiB of memory. Raise memory_gb to that, {remedy}."
            )
