"""The function that HTTomo calls on each block of rows."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import number
from ..api import reconstruct
from .blocks import check_share_of_rank, options_of, padding_rows, repeated_ends

__all__ = ["featrec"]

# A warning names a centre of rotation as reconstruct would take it.
_OTHER_CONVENTION = " In HTTomo, give that centre minus 0.5, or find_center_vo's as it is."


def featrec(
    data: np.ndarray,
    angles: np.ndarray,
    center: float | None = None,
    detector_pad: bool | int = False,
    comm: Any = None,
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
        ``reconstruct`` minus 0.5. The default is the middle of the detector.
    detector_pad : bool or int
        HTTomo passes it to every reconstruction. It is ignored, as a sample that is wider than
        the detector gets a wider grid by itself.
    comm : MPI communicator, optional
        HTTomo passes it.
    **options
        Those of ``reconstruct``, for one scalar feature. ``ndim`` is 3 by default, and ``paganin``
        must be a length.

    Returns
    -------
    numpy.ndarray
        float32 ``(num_gridx, rows, num_gridy)``, as HTTomo keeps the slices on the second axis.
    """
    chosen = options_of(options)
    options["ndim"] = chosen.ndim
    padding, rows = padding_rows(chosen), data.shape[1]
    if comm is not None and comm.size > 1:
        check_share_of_rank(rows, padding)
    before, after = repeated_ends(data, padding)
    axis = None if center is None else number("center", center, zero=True) + 0.5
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
