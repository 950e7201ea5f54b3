"""Paganin's filter 1 / (1 + L²ω²), on the transmission of whole frames (Paganin et al., 2002).

Frames are mirrored at their sides. Across the rows the filter is a finite sum, so that a row comes
out the same whichever others it is asked for with.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from ..sinogram.noise_spectrum import FREQUENCIES
from ..sinogram.raw import widened
from .gaps import ReadRows, filled_rows

_REACH = 6  # lengths, beyond which the filter has a quarter of a percent of its weight
_ROWS_AT_ONCE = 16
DEEPEST = 25  # a line integral; no detector counts light as faint as that
_FAINTEST = 1e-7  # transmission, below which float32 holds only rounding


def filter_reach(length: float) -> int:
    """Return how many rows on each side the filter takes in."""
    return math.ceil(_REACH * length) + 2


def retrieved_rows(read: ReadRows, whole: range, wanted: range, length: float) -> np.ndarray:
    """Return the ``wanted`` rows among the ``whole`` detector's, with their phase retrieved.

    Rays that were not measured are filled in first.
    """
    reach, sums = filter_reach(length), dict[int, np.ndarray]()
    needed = widened(wanted, reach, whole)
    for top in range(0, len(needed), _ROWS_AT_ONCE):
        rows = needed[top : top + _ROWS_AT_ONCE]
        for row, values in zip(rows, filled_rows(read, whole, rows, reach), strict=True):
            spectrum, taps = (
                _absorption_spectrum(values),
                _taps(length, values.shape[1], len(whole)),
            )
            for target in widened(range(row, row + 1), reach, wanted):
                weights = _weights(taps, row - whole.start, target - whole.start, len(whole))
                sums[target] = sums.get(target, 0) + weights * spectrum
    return np.stack([_line_integrals(sums.pop(row)) for row in wanted])


def noise_spectrum(
    length: float, rows: int, given: Sequence[float] | None, binning: int = 1
) -> tuple[float, ...]:
    """Return the shape of the noise's spectrum after the filter, on a detector of so many rows."""
    across = _cosine_frequencies(min(-(-rows // binning), 4 * filter_reach(length)))[:, None]
    gain = np.sqrt((_response(length / binning, across, FREQUENCIES) ** 2).mean(axis=0))
    return tuple((gain / gain[-1] * (1 if given is None else np.array(given))).tolist())


def _response(length: float, across_rows: np.ndarray, across_columns: np.ndarray) -> np.ndarray:
    return np.asarray(1 / (1 + length**2 * (across_rows**2 + across_columns**2)))


def _cosine_frequencies(size: int) -> np.ndarray:
    return np.pi * np.arange(size) / size


def _absorption_spectrum(values: np.ndarray) -> np.ndarray:
    if (largest := float(abs(values).max())) > DEEPEST:
        raise ValueError(
            f"paganin needs -log(I / I0), but the values reach {largest:.3g}. Give the logarithm "
            "of the flat-field corrected frames, and do not scale it."
        )
    return np.asarray(scipy.fft.dct(-np.expm1(-values.astype(np.float32))))


def _line_integrals(spectrum: np.ndarray) -> np.ndarray:
    absorption = np.minimum(scipy.fft.idct(spectrum), np.float32(1 - _FAINTEST))
    return np.asarray(-np.log1p(-absorption))


@lru_cache(4)
def _taps(length: float, columns: int, rows: int) -> np.ndarray:
    """Return the weight ``[distance, frequency along the row]`` of the rows to one side.

    Mirrored rows repeat after twice their number, so the distances are taken modulo that.
    """
    reach, along = filter_reach(length), _cosine_frequencies(columns)
    across = 2 * np.pi * scipy.fft.rfftfreq(4 * reach)[:, None]
    distance = np.arange(-reach, reach + 1)
    taps = scipy.fft.irfft(_response(length, across, along), axis=0)[distance]
    taps *= _response(length, np.zeros(1), along) / taps.sum(axis=0)
    folded = np.zeros((min(2 * rows, 2 * reach + 2), columns))
    np.add.at(folded, distance % len(folded), taps)
    return folded.astype(np.float32)


def _weights(taps: np.ndarray, row: int, target: int, rows: int) -> np.ndarray:
    """Return the weight that a row has in the target, itself and through its mirror images."""
    mirrored = min(row + target + 1, 2 * rows - 1 - row - target)
    image = taps[mirrored] if mirrored <= len(taps) // 2 else 0
    return np.asarray(taps[abs(row - target)] + image)
