"""Whether what was read as frames is a stack of sinograms."""

import numpy as np

from ...preprocess.chance import FEW_FRAMES
from ...preprocess.reader import Reader

_FEWEST_ROWS, _PIXELS = 12, 64
_SAME_MASS, _ALIKE = 0.03, 0.3  # of a row's mass, and of the change from row to row


def check_order_of_axes(reader: Reader) -> None:
    """The rows of a sinogram have one mass and move, while the next sinogram is much the same."""
    if reader.source.saved_shape[1] < _FEWEST_ROWS:
        return
    frames, _ = reader.small_frames(_PIXELS, FEW_FRAMES)
    masses = frames.sum(axis=2, keepdims=True)
    if not (masses.std(axis=1) < _SAME_MASS * abs(masses.mean(axis=1))).all():
        return
    between_frames, between_rows = (np.std(frames / masses, axis=k).mean() for k in (0, 1))
    if between_frames < _ALIKE * between_rows:
        raise ValueError(
            "each frame seems to be a sinogram, with a view in each row; give --sinogram-order, or "
            "sinogram_order=True in a script, and an angle for each of those rows"
        )
