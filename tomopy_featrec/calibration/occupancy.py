"""Which rows of a scan hold the sample."""

import numpy as np
import scipy

_FAINTEST = 0.1  # of the strongest rows' signal; below that lies what a drifting beam leaves in air
_CLEAR = 3  # times the noise; the static pattern of a broken row reaches about 2.3
_SPREAD = 1  # rows on each side of a film in which the detector's blur still shows it


def occupied_rows(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Mark the rows with a fair share of the strongest signal, or all if none has any.

    One row that stands out may be broken, or a dense film in a faint sample, and so does not set
    the standard. If no rows apart from it stand clear of their noise, though, it is the sample.
    """
    strongest, is_clear = scipy.ndimage.median_filter(signal, 3).max(), signal > _CLEAR * noise
    is_beside_peak = abs(np.arange(signal.size) - signal.argmax()) <= _SPREAD
    if not scipy.ndimage.median_filter(is_clear & ~is_beside_peak, 3).any():
        strongest = signal[is_clear].max(initial=strongest) or signal.max()
    return signal >= _FAINTEST * strongest
