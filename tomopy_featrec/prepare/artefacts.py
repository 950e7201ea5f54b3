"""Stripes and zingers, through algotom. In a feature map, a ring or a streak is a false edge."""

from types import ModuleType

import numpy as np

# The names are tomocupy's.
STRIPE_METHODS = {
    "none": None,
    "fw": ("remove_stripe_based_wavelet_fft", {}),
    "ti": ("remove_stripe_based_regularization", {"apply_log": False, "sort": False}),
    "vo-all": ("remove_all_stripe", {}),
}
_ZINGER_WIDTH = 2
_NO_WAVELET, _TWO_WAVELETS = 28, 64  # views or columns: algotom has no level below the first


def remove_stripes(tomo: np.ndarray, method: str = "vo-all") -> np.ndarray:
    """Remove the stripes that become rings, row by row. Needs the extra ``rings``.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)``.
    method : {"vo-all", "fw", "ti", "none"}
        Vo's combination of filters, the Fourier-wavelet filter, or Titarenko's regularisation.
    """
    if method not in STRIPE_METHODS:
        raise ValueError(f"the stripe method is one of {', '.join(STRIPE_METHODS)}, not {method!r}")
    chosen = STRIPE_METHODS[method]
    if chosen is None:
        return tomo
    remove, arguments = getattr(_removal(), chosen[0]), chosen[1]
    cleaned = np.array(tomo, np.float32)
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
    return cleaned


def find_zingers(transmission: np.ndarray, threshold: float) -> np.ndarray:
    """Return where ``(views, rows, columns)`` are brighter than their surroundings."""
    if not threshold > 0:
        raise ValueError(f"the zinger threshold must be positive, such as 0.1, not {threshold}")
    remove_zinger, width = _removal().remove_zinger, _ZINGER_WIDTH
    sinograms = transmission.swapaxes(0, 1)
    changed = np.stack([remove_zinger(rows, threshold, width) != rows for rows in sinograms], 1)
    # Between sparse views an edge moves far enough to pass for a zinger, but it is no peak.
    padded = np.pad(transmission, [(0, 0), (0, 0), (width, width)], "reflect")
    beside = np.maximum(padded[..., : -2 * width], padded[..., 2 * width :])
    return changed & (transmission > (1 + threshold) * beside)


def _removal() -> ModuleType:
    try:
        from algotom.prep import removal
    except ImportError as error:
        raise ImportError(
            "removing stripes or zingers needs algotom; run `pip install algotom`"
        ) from error
    return removal
