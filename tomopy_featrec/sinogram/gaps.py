"""Values for the rays that were left out, so that filters and tests can run across them."""

import numpy as np

_FADE = 8  # pixels over which a borrowed end moves to the view's own level


def fill_excluded(
    values: np.ndarray, measured: np.ndarray, theta: np.ndarray | None = None
) -> np.ndarray:
    """Return the views with their gaps interpolated. A view without a ray is zero.

    With ``theta``, a view that lacks an end, as the outer views of a rebinned fan do, borrows
    it from the nearest views that have it. Otherwise its last value would pass for an overhang.
    """
    filled = np.where(measured, values, 0).astype(np.float32).astype(float)
    column = np.arange(values.shape[1])
    for view in np.flatnonzero(measured.any(axis=1) & ~measured.all(axis=1)):
        good = measured[view]
        filled[view] = np.interp(column, column[good], filled[view, good])
    if theta is not None:
        for side in (slice(None), slice(None, None, -1)):
            _borrow_left_ends(filled[:, side], measured[:, side], theta)
    return filled


def _borrow_left_ends(filled: np.ndarray, measured: np.ndarray, theta: np.ndarray) -> None:
    first = np.where(measured.any(axis=1), measured.argmax(axis=1), -1)
    is_short = first > first[first >= 0].min(initial=filled.shape[1])
    # The longest come first, so that each view finds its longer neighbour complete.
    for view in sorted(np.flatnonzero(is_short), key=first.__getitem__):
        end, longer = first[view], np.flatnonzero((first >= 0) & (first < first[view]))
        lender = filled[longer[np.cos(theta[longer] - theta[view]).argmax()], : end + 1]
        jump = filled[view, end] - lender[end]
        fade = np.maximum(0, 1 - np.arange(end, 0, -1) / _FADE)
        filled[view, :end] = lender[:end] + jump * fade
