"""algotom's stripe filters, for the stripes that mending leaves."""

import numpy as np

from ...sinogram.masks import filled_frames, with_mask_of
from ..algotom import removal_filters

# The names are tomocupy's.
STRIPE_METHODS = {
    "none": None,
    "fw": ("remove_stripe_based_wavelet_fft", {}),
    "ti": ("remove_stripe_based_regularization", {"apply_log": False, "sort": False}),
    "vo-all": ("remove_all_stripe", {}),
}
# algotom's wavelet filter has no level below the first size. We pad to the second, which has two.
_NO_WAVELET, _TWO_WAVELETS = 28, 64


def remove_stripes(tomo: np.ndarray, method: str = "vo-all") -> np.ndarray:
    """Remove the stripes that become ring artefacts, row by row. Needs the extra ``rings``.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)``. A masked array keeps its mask.
    method : {"vo-all", "fw", "ti", "none"}
        Vo's combination of filters, the Fourier-wavelet filter, or Titarenko's regularisation.
    """
    if method not in STRIPE_METHODS:
        raise ValueError(f"the stripe method is one of {', '.join(STRIPE_METHODS)}, not {method!r}")
    chosen = STRIPE_METHODS[method]
    if chosen is None:
        return tomo
    remove, arguments = getattr(removal_filters(), chosen[0]), chosen[1]
    cleaned = np.array(filled_frames(tomo), np.float32)
    is_short = [method == "fw" and size < _NO_WAVELET for size in cleaned.shape[::2]]
    margins = [(0, rest) for rest in (_TWO_WAVELETS - np.array(cleaned.shape[::2])) * is_short]
    for sinogram in cleaned.swapaxes(0, 1):
        if np.ptp(sinogram) > 0:
            # algotom divides by its input, which must therefore stay clear of zero.
            lift = np.ptp(sinogram) - sinogram.min()
            with np.errstate(all="ignore"):
                result = remove(np.pad(sinogram + lift, margins, "symmetric"), **arguments) - lift
            result = result[: len(sinogram), : sinogram.shape[1]]
            np.copyto(sinogram, result, where=np.isfinite(result), casting="same_kind")
    return with_mask_of(tomo, cleaned)
