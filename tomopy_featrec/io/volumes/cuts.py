"""Collect the three cuts through a feature that its preview shows, as the blocks finish."""

from pathlib import Path

import numpy as np

from .layout import durably


class Cuts:
    """A file with the middle slice, and then each slice's middle row and middle column."""

    def __init__(self, path: Path, shape: tuple[int, ...]) -> None:
        self._path, (self._slices, self._rows, self._columns) = path, shape[-3:]

    def write(self, block: range, feature: np.ndarray) -> None:
        def scalar(values: np.ndarray) -> np.ndarray:
            return (np.linalg.norm(values, axis=0) if feature.ndim == 4 else values).astype("f4")

        lines = feature[..., self._rows // 2, :], feature[..., self._columns // 2]
        self._path.touch()
        with durably(self._path, "r+b") as file:
            if self._slices // 2 in block:
                file.write(scalar(feature[..., self._slices // 2 - block.start, :, :]).tobytes())
            file.seek(4 * (self._rows * self._columns + block.start * (self._rows + self._columns)))
            file.write(scalar(np.concatenate(lines, axis=-1)).tobytes())

    def read(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the slice, the cut at its middle row, and that at its middle column."""
        middle, lines = np.split(np.fromfile(self._path, "f4"), [self._rows * self._columns])
        at_row, at_column = np.split(lines.reshape(self._slices, -1), [self._columns], axis=1)
        return middle.reshape(self._rows, self._columns), at_row, at_column
