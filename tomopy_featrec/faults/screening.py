"""The faults that stand out of the views themselves, and would spoil all that is read from them."""

import numpy as np

from ..sinogram.faults import Faults
from ..sinogram.gaps import fill_excluded
from ..sinogram.noise import deviation
from ..sinogram.thinning import binned
from ..sinogram.views import coverage, in_order
from .odd_views import (
    NEIGHBOURS,
    are_blank,
    drifting_levels,
    keep_their_mass,
    stand_out,
    usual_views,
)
from .spots import spots_in
from .stripes import can_be_told, stripes_in

FEWEST_VIEWS, _FEWEST_COLUMNS = 6, 12  # with fewer, none can outvote another
_MOST_BANDS = 128  # of columns, in which views are compared


def screen(
    values: np.ndarray,
    measured: np.ndarray,
    theta: np.ndarray,
    center: float | None,
) -> Faults:
    """Return the faults of a sinogram. Without the axis, stripes cannot be told from rings."""
    left_out, stripes, levels, vouched, spread = none = Faults.none(*values.shape)
    order = in_order(theta, measured.any(axis=1))
    if order.size < FEWEST_VIEWS or values.shape[1] < _FEWEST_COLUMNS:
        return none
    left_out, views = left_out.copy(), fill_excluded(values[order], measured[order], theta[order])
    noise = deviation(np.diff(views[:: -(-len(views) // 64)], 2)) / np.sqrt(6)

    views, spots = without_spots(views, theta[order])
    left_out[order] = spots & measured[order]

    is_lost = _lost_views(views)
    left_out[order[is_lost]] = True
    order, views = order[~is_lost], views[~is_lost]
    if center is not None and can_be_told(order.size, views.shape[1], coverage(theta[order])):
        stripes, spread = stripes_in(views, center, noise)
    levels[order] = drifting_levels(views, noise)
    return Faults(left_out, stripes, levels, vouched, spread)


def without_spots(views: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return views that are in order with their spots filled in, and where those were."""
    spots = spots_in(views, theta)
    if not spots.any():
        return views, spots
    # A spot can hide behind those of the next views.
    spots |= spots_in(fill_excluded(views, ~spots), theta)
    filled = fill_excluded(views, ~spots)
    spots[keep_their_mass(views, views - filled)] = False
    return np.where(spots, filled, views), spots


def mended_views(
    values: np.ndarray,
    measured: np.ndarray,
    theta: np.ndarray,
    center: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sinogram with its faults filled in or corrected, and which views are of use."""
    faults = screen(values, measured, theta, center)
    measured = measured & ~faults.left_out
    return fill_excluded(faults.corrected(values), measured, theta), measured.any(axis=1)


def _lost_views(views: np.ndarray) -> np.ndarray:
    bands = binned(views, -(-views.shape[1] // _MOST_BANDS))
    levelled = bands - bands[:, [0, -1]].min(axis=1, keepdims=True)
    errors = levelled - usual_views(levelled)
    # The first and last views have their neighbours on one side, and so differ more from them.
    inner = np.arange(len(views)).clip(NEIGHBOURS, len(views) - 1 - NEIGHBOURS)
    leeway = 1 + abs(np.arange(len(views)) - inner)[:, None]
    return are_blank(views) | stand_out(errors / leeway, bands) & ~keep_their_mass(
        levelled, abs(errors)
    )
