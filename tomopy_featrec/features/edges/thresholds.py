"""Default thresholds of edge maps: above all that the map's errors could fake."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .levels import Levels

_NEARBY = 3  # slices on each side that the blurred gradient of a strong surface reaches

# In a volume, a slice's noise is taken from the quieter slices around it.
_NOISE_SLICES = 31  # the window, which is about twice what two strong surfaces take up
_QUIET_PERCENTILE = 20  # low, because in a layered sample most slices lie on a surface
_NOISE_MARGIN = 1.1  # makes up for taking a low percentile

# The lowest threshold of any slice, as a share of the whole scan's usual edge. It keeps specks out
# of slices that hold only air.
_FAINTEST_PART = 0.02
_HIGHEST = 0.6  # of a slice's strongest edges, above which a measured threshold would drop them
_OVER_MEASURED = 2  # what a map shows beyond so many times that threshold is texture, and no noise
_OVER_TIME = 0.75  # the quantile of the time steps: a high one, but not that of one spoilt step


class UsualEdge(NamedTuple):
    """The strength of a whole scan's usual edge, and what the errors of its usual slice fake."""

    edge: float
    errors: float

    @classmethod
    def of(cls, table: np.ndarray) -> "UsualEdge":
        errors, _, edge, length, *_ = table.T
        shares = length * edge / (length @ edge + 1e-300)  # specks are long, but faint
        return cls(float(shares @ edge), float(shares @ errors))


def levels_over_time(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return one row of ``Levels`` for each slice, from such a table for each time step.

    Steps in which a slice is all zero have no say.
    """
    by_step = np.array(tables)
    is_blank = ~by_step.any(axis=2, keepdims=True)
    return np.nanquantile(
        np.where(is_blank & ~is_blank.all(axis=0), np.nan, by_step), _OVER_TIME, 0
    )


def slice_threshold(levels: Levels) -> float:
    """Return the threshold of a single slice that is not part of a scan."""
    return max(levels.noise, levels.errors)


def scan_thresholds(
    table: np.ndarray, ndim: int, usual: UsualEdge | None, measured: float | None
) -> np.ndarray:
    """Return the threshold of each slice of a scan, from a row of ``Levels`` for each.

    The threshold follows the errors nearby, so that a faint part of the sample keeps its edges. It
    stays above the noise, and above a floor that all slices share. The tail of a slice's noise
    counts as far as the errors of the scan's usual slice reach. A calibration knows the ``usual``
    edge even where these slices hold only air.

    A threshold that was ``measured`` on halves of the views overrules the noise, which a map cannot
    tell from texture or from streaks. A fainter slice than those keeps its own noise, and its
    strongest edges too, as streaks fade with the sample.
    """
    (errors, noise, _, _, tail, strongest), own = table.T, UsualEdge.of(table)
    edge, faked = usual or own
    floor = np.maximum(_FAINTEST_PART * edge, np.minimum(tail, max(faked, own.errors)))
    if ndim == 3:
        errors, strongest = scipy.ndimage.maximum_filter1d([errors, strongest], 2 * _NEARBY + 1)
        window = min(_NOISE_SLICES, len(noise))
        noise = _NOISE_MARGIN * scipy.ndimage.percentile_filter(noise, _QUIET_PERCENTILE, window)
    if measured is not None:
        most = _HIGHEST * strongest
        is_alike = (measured <= most) & (strongest > _HIGHEST * (edge or np.inf))
        at_most = np.where(is_alike, _OVER_MEASURED * measured, np.inf)
        noise = np.maximum(np.minimum(measured, most), np.minimum(noise, at_most))
    return np.maximum(np.maximum(errors, noise), floor)
