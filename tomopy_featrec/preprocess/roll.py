"""Undo a roll of the detector, which tilts the rotation axis within each frame.

A slice then crosses the frame along a line at right angles to the axis. The frames are sampled
along those lines. Each row keeps its own centre of rotation, which completes the turn without a
second interpolation.
"""

import math

import numpy as np

_REACH = 2  # rows on each side that cubic interpolation takes in


def rows_needed(slope: float, centers: np.ndarray, columns: int) -> int:
    """Return how many further rows on each side the turned rows come from."""
    return math.ceil(abs(slope) * max(centers.max(), columns - centers.min())) + _REACH


def turned_rows(
    frames: np.ndarray, measured: np.ndarray, rows: np.ndarray, centers: np.ndarray, slope: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines that cross the axis in these rows, and which of their rays were measured.

    The axis moves by ``slope`` columns for each row. Beyond the frames, their last row stands in.
    """
    _, height, width = frames.shape
    column = np.arange(width)
    place = np.clip(rows[:, None] - slope * (column + 0.5 - centers[:, None]), 0, height - 1)
    turned = np.zeros((len(frames), *place.shape), np.float32)
    for offset in range(1 - _REACH, 1 + _REACH):
        source = np.floor(place).astype(int) + offset
        turned += _cubic(source - place) * frames[:, source.clip(0, height - 1), column]
    return turned, measured[:, np.rint(place).astype(int), column]


def _cubic(distance: np.ndarray) -> np.ndarray:
    """Keys' kernel."""
    d = abs(distance).astype(np.float32)
    return np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)
