"""Merge detector pixels."""

import numpy as np


def bin_pixels(tomo: np.ndarray, factor: int) -> np.ndarray:
    """Average ``factor`` columns and as many rows, or all rows where there are fewer.

    What is left over at the far ends is dropped, so ``center`` simply divides by the factor.
    """
    if factor == 1:
        return tomo
    views, height = tomo.shape[0], min(factor, tomo.shape[1])
    rows, columns = tomo.shape[1] // height, tomo.shape[2] // factor
    kept = tomo[:, : rows * height, : columns * factor]
    return kept.reshape(views, rows, height, columns, factor).mean((2, 4), np.float32)
