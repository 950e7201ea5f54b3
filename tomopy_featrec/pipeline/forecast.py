"""The error that a run will have, from a few of its rows."""

from dataclasses import replace

from ..arguments.options import Options
from ..engine.context import RunContext
from ..engine.reports import errors_by_feature
from ..engine.solving import read_block, solve_block
from ..engine.windows import Window
from .axis_line import AxisLine
from .probe import ScanProbe
from .source import ScanSinograms

_SLICES = 3  # that stand alone
_SLAB, _JUDGED = 14, 6  # rows of a volume that are solved, in 16 lanes, and those that count


def forecast_errors(
    probe: ScanProbe, axis: AxisLine, options: Options, window: Window | None
) -> list[float | None]:
    """Return the estimated relative error of each feature, in a series within this window."""
    source, context = ScanSinograms.of(probe.reader, axis, options), RunContext(probe.cores)
    task = probe.with_shared_weight(probe.task(source, options), axis)
    task = task.in_window(window) if window else task
    blocks = [range(row, row + 1) for row in probe.sample_rows(_SLICES)]
    if options.ndim == 3:
        (middle,) = probe.sample_rows(1)
        slab = source.rows[max(0, middle - _SLAB // 2) :][:_SLAB]
        task = replace(task, source=task.source.read(slab)).calibrated(context)
        part = task.part_around(range(middle, middle + 1)) or slab
        blocks = [part[max(0, middle - part.start - _JUDGED // 2) :][:_JUDGED]]
    task = replace(task, assessed=source.rows)
    results = (solve_block(task, block, read_block(task, block), context) for block in blocks)
    reports = [report for steps in results for result in steps for report in result.reports]
    return [sums.relative for sums in errors_by_feature(reports, len(options.requests))]
