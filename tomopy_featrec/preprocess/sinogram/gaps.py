"""Values for the rays that were left out, so that filters and tests can run across them."""

import numpy as np

_FADE = 8  # pixels over which a borrowed end moves to the view's own level


def fill_excluded(
    values: np.ndarray, measured: np.ndarray, theta: np.ndarray | None = None
) -> np.ndarray:
    """Return the views with their gaps interpolated. A view without a ray is zero.

    With ``theta``, a view that lacks an end, as the outer views of a rebinned fan do, borrows
    it from the nearest views that have it. Otherwise it would look truncated there.
    """
    from .loops import interpolated_gaps  # It loads Numba.

    measured = np.array(np.broadcast_to(measured, values.shape), order="C")
    filled = interpolated_gaps(np.array(values, np.float32, order="C"), measured)
    if theta is not None and not measured[:, [0, -1]].all():
        for side in (slice(None), slice(None, None, -1)):
            _borrow_left_ends(filled[:, side], measured[:, side], theta)
    return filled


def _borrow_left_ends(filled: np.ndarray, measured: np.ndarray, theta: np.ndarray) -> None:
    first = np.where(measured.any(axis=1), measured.argmax(axis=1), -1)
    is_short = first > first[first >= 0].min(initial=filled.shape[1])
    # The longest come first, so that each view finds its longer neighbour complete.
    for view in sorted(np.flatnonzero(is_short), key=first.__getitem__):
        end, longer = first[view], np.flatnonzero((first >= 0) & (first < first[view]))
        source = filled[longer[np.cos(theta[longer] - theta[view]).argmax()], : end + 1]
        jump = filled[view, end] - source[end]
        fade = np.maximum(0, 1 - np.arange(end, 0, -1) / _FADE)
        filled[view, :end] = source[:end] + jump * fade
