"""The largest scans and grids that are taken on. Anything beyond is refused before any work."""

from ..machine.devices import Device
from ..machine.memory import check_fits, check_fits_gpu
from ..methods import METHODS
from ..methods.options.options import Options
from ..preprocess.source import Source
from .windows import Series

MOST_COLUMNS, MOST_VIEWS = 16_384, 100_000  # after binning, and in one solve
SINOGRAM_COPIES = 24  # that a slice holds at its peak


def check_size(source: Source, options: Options, series: Series | None, device: Device) -> None:
    views = max(own.views.size for own in series.windows) if series else source.theta.size
    columns = source.columns
    grid = options.num_gridx or columns, options.num_gridy or columns
    if columns > MOST_COLUMNS:
        raise ValueError(f"the scan has {columns} columns, and the limit is {MOST_COLUMNS}; bin it")
    if views > MOST_VIEWS:
        raise ValueError(
            f"{views} views would be solved together, and the limit is {MOST_VIEWS}; take fewer, "
            "or cut a sample that changes into steps with views_per_timestep"
        )
    if max(grid) > 2 * MOST_COLUMNS:
        raise ValueError(
            f"a grid of {grid[0]} x {grid[1]} is beyond the limit of {2 * MOST_COLUMNS} pixels "
            "across. Lower num_gridx and num_gridy."
        )
    methods = [METHODS[request.method] for request in options.requests]
    least = columns * any(method.is_iterative for method in methods)
    pixels = max(least, grid[0]) * max(least, grid[1])
    numbers = max(method.planes for method in methods) * pixels + SINOGRAM_COPIES * views * columns
    what = f"One slice of {columns} columns and {views} views"
    check_fits(4 * numbers, what)
    check_fits_gpu(4 * numbers, what, device.room(), "or bin the data")
