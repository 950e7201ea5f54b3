"""The function that HTTomo calls on each block of rows."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import number
from ..hosts.script import reconstruct
from .blocks import check_share_of_rank, options_of, output_shape, padding_rows, repeated_ends

__all__ = ["featrec"]

# A warning names a centre of rotation as reconstruct would take it.
_OTHER_CONVENTION = " In HTTomo, give that centre minus 0.5, or find_center_vo's as it is."


def featrec(
    data: np.ndarray,
    angles: np.ndarray,
    center: float | None = None,
    detector_pad: bool | int = False,
    comm: Any = None,
    global_index: tuple[int, int, int] | None = None,
    global_shape: tuple[int, int, int] | None = None,
    **options: Any,
) -> np.ndarray:
    """Compute a feature map of one block of an HTTomo pipeline.

    Parameters
    ----------
    data : array
        Line integrals ``(views, rows, columns)``, with HTTomo's padding rows.
    angles : array
        In radians.
    center : float, optional
        The centre of rotation as HTTomo's ``find_center_vo`` gives it, which is that of
        ``reconstruct`` minus 0.5. By default it is the calibration's, or is found in each block.
    detector_pad : bool or int
        HTTomo passes it to every reconstruction. It is ignored, as a sample that is wider than
        the detector gets a wider grid by itself.
    comm, global_index, global_shape : optional
        HTTomo passes them: its MPI communicator, where the block begins, and the whole shape.
    **options
        Those of ``reconstruct``, for one scalar feature. ``ndim`` is 3 by default, and ``paganin``
        must be a length. Give the file of a ``calibration`` for the blocks to agree.

    Returns
    -------
    numpy.ndarray
        float32 ``(num_gridx, rows, num_gridy)``, as HTTomo keeps the slices on the second axis.
    """
    chosen = options_of(options)
    options |= {"ndim": chosen.ndim, "calibration": chosen.calibration}
    options["num_gridx"], options["num_gridy"] = output_shape(data.shape[::2], **options)
    padding, rows = padding_rows(chosen), data.shape[1]
    if comm is not None and comm.size > 1:
        check_share_of_rank(rows, padding)
    before, after = repeated_ends(data, padding)
    axis = None if center is None else number("center", center, zero=True) + 0.5
    known = chosen.calibration
    if known and global_index and global_shape and global_shape[1] == known.shape[1]:
        first = max(0, global_index[1] + before)
        # An end that was not recognised as padding lies beyond the detector.
        before += first - (global_index[1] + before)
        after = max(after, global_index[1] + rows - known.shape[1])
        options["calibration"] = known.of_rows(range(first, global_index[1] + rows - after))
    with _warnings_in_log():
        own = data[:, before : rows - after]
        result = reconstruct(own, angles, axis, **options)
    return np.pad(result.swapaxes(0, 1), ((0, 0), (before, after), (0, 0)), "edge")


@contextmanager
def _warnings_in_log() -> Iterator[None]:
    """Send warnings to the log that HTTomo keeps with its results, if it is running."""
    loguru = sys.modules.get("loguru") if "httomo" in sys.modules else None

    def log(message: Warning | str, *_: object, **__: object) -> None:
        assert loguru is not None
        note = _OTHER_CONVENTION if "find_center_vo" in str(message) else ""
        loguru.logger.warning("featrec, in one block of rows: {}", f"{message}{note}")

    with warnings.catch_warnings():
        if loguru:
            warnings.showwarning = log
        yield
