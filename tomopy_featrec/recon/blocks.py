"""The padding and the size of HTTomo's blocks."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..calibration.data import Calibration
from ..methods import METHODS
from ..methods.edge.constants import TRUNCATED_SEAM_REACH
from ..methods.options.options import Options
from ..methods.options.physics import AUTO
from ..preprocess.phase.paganin import filter_reach
from ..preprocess.roll import rows_needed
from ..preprocess.shifting import SPLINE_REACH
from ..run.blocks import halo_rows

_OF_THE_STEP = "center", "detector_pad", "input_kind"  # its parameters that are no options
_FEWEST_ROWS = 3  # of a volume
_deepest_block = 0  # the most rows that this rank has been given at once


def options_of(parameters: Mapping[str, Any]) -> Options:
    """Return the options among the parameters of a pipeline's step."""
    given = {
        name: value
        for name, value in parameters.items()
        if name not in _OF_THE_STEP and value is not None
    }
    known = Calibration.given(given.get("calibration"))
    options = Options.from_keywords({"ndim": 3} | given | {"calibration": known})
    options.scalar_feature()
    if (beam := known.beam if known else options.beam) and not beam.is_flat:
        raise ValueError(
            "HTTomo's blocks of rows cannot serve lamino_angle or a cone, whose rays cross rows. "
            "Use 'featrec recon', or ndim: 2 for fans."
        )
    if known and known.found_with.get("ndim") != options.ndim:
        raise ValueError(
            f"the calibration was not made for ndim: {options.ndim}, so the blocks would not "
            f"agree. Make it with 'featrec info SCAN --ndim {options.ndim} --output FILE'."
        )
    if options.paganin == AUTO and not known:
        raise ValueError(
            "paganin: auto would give each of HTTomo's blocks a length of its own. Give the "
            "calibration of 'featrec info SCAN --paganin auto --output FILE', or the length."
        )
    return options


def padding_rows(options: Options) -> int:
    """Return how many rows on each side have an effect on a block.

    HTTomo asks before it has read any data, so this is the halo of a truncated sample, the widest.
    """
    known = options.calibration
    length = known.paganin if known else options.paganin
    rows = filter_reach(float(length)) if length else 0
    if known and known.is_rolled:
        slope = known.tilt / max(1, known.shape[1] - 1)
        rows += rows_needed(slope, np.array(known.axis.ends), known.shape[2])
    if known and known.views.down:
        rows += int(np.abs(known.views.down).max()) + SPLINE_REACH
    if options.ndim == 3:
        (request,) = options.requests
        depth = max(kernel._depth for kernel in request.feature.kernels)
        seam_reach = TRUNCATED_SEAM_REACH * METHODS[request.method].reconstructs_image
        rows += max(depth + 1, halo_rows(depth, seam_reach))  # an edge detector needs one more
    return rows


def padding(**parameters: Any) -> tuple[int, int]:
    """Tell HTTomo the rows that it must add before and after a block."""
    rows, most = padding_rows(options_of(parameters)), _most_rows_in_block()
    if most is not None and most <= 2 * rows:  # HTTomo would never finish counting its blocks
        raise ValueError(
            f"featrec needs {rows} rows of padding on both sides of a block, and HTTomo's blocks "
            f"have only {most} in all. Give 'httomo run' --max-cpu-slices {6 * rows} or more."
        )
    return rows, rows


def output_shape(view_shape: tuple[int, int], **parameters: Any) -> tuple[int, int]:
    """Tell HTTomo the shape of a slice, given the numbers of views and columns."""
    options = options_of(parameters)
    columns = options.calibration.grid if options.calibration else view_shape[1]
    return options.num_gridx or columns, options.num_gridy or columns


def repeated_ends(data: np.ndarray, padding: int) -> tuple[int, int]:
    """Return how many rows at each end only repeat the scan's first or last one.

    HTTomo pads the scan with such copies. Their noise is the same in every row, and would pass
    for a part of the sample.
    """

    def copies(rows: np.ndarray, most: int) -> int:
        count = 0
        while count < most and np.array_equal(rows[count], rows[count + 1]):
            count += 1
        return count

    rows = data.swapaxes(0, 1)
    spare = len(rows) - _FEWEST_ROWS
    before = copies(rows, min(padding, spare))
    return before, copies(rows[::-1], min(padding, spare - before))


def check_share_of_rank(rows: int, padding: int) -> None:
    """Refuse a rank with fewer rows than the padding, as its neighbours then get undefined rows.

    A rank's first block is either full, or all that the rank has. Only later ones may be thin.
    """
    global _deepest_block
    _deepest_block = max(_deepest_block, rows)
    if _deepest_block < min(3 * padding, _most_rows_in_block() or 0):
        raise ValueError(
            f"This MPI rank has {rows - 2 * padding} rows, and HTTomo can only pad a block "
            f"correctly if each has {padding}. Use fewer ranks, or more rows of the detector."
        )


def _most_rows_in_block() -> int | None:
    """Return HTTomo's ``--max-cpu-slices``, if it is running."""
    return getattr(sys.modules.get("httomo.globals"), "MAX_CPU_SLICES", None)
