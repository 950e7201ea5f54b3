"""Which rows of a scan hold the sample."""

import numpy as np
import scipy

_FAINTEST = 0.1  # of the strongest rows' signal; below that lies what a drifting beam leaves in air
_CLEAR = 3  # times the noise; the static pattern of a broken row reaches about 2.3


def occupied_rows(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Mark the rows with a fair share of the strongest signal, or all if none has any.

    One row that stands out may be broken, or a dense film in a faint sample, and so does not set
    the standard. If no other rows stand clear of their noise, though, that row is the sample.
    """
    sustained = scipy.ndimage.median_filter(signal, 3)
    strongest = sustained.max()
    if not (sustained > _CLEAR * scipy.ndimage.median_filter(noise, 3)).any():
        strongest = signal[signal > _CLEAR * noise].max(initial=strongest) or signal.max()
    return signal >= _FAINTEST * strongest
