"""Store edge strengths in the draft until all slices are done and the thresholds are known."""

from pathlib import Path

import numpy as np

from .layout import durably


class Traces:
    """One feature's edge strengths, as a file of the nonzero values for each slice."""

    def __init__(self, folder: Path, shape: tuple[int, ...]) -> None:
        self._folder, self._shape = folder, shape

    def write(self, block: range, strengths: np.ndarray, levels: np.ndarray) -> None:
        self._folder.mkdir(exist_ok=True)
        for index, image, slice_levels in zip(block, strengths, levels, strict=True):
            where = np.flatnonzero(image != 0).astype(np.min_scalar_type(image.size))
            with durably(self._folder / f"{index}.npz") as file:
                np.savez(file, where=where, values=image.ravel()[where], levels=slice_levels)

    def read(self, block: range) -> np.ndarray:
        strengths = np.zeros((len(block), *self._shape[1:]), np.float32)
        for index, image in zip(block, strengths, strict=True):
            with np.load(self._folder / f"{index}.npz") as file:
                image.ravel()[file["where"]] = file["values"]
        return strengths

    def levels(self) -> np.ndarray:
        return np.array([self._load(index, "levels") for index in range(self._shape[0])])

    def _load(self, index: int, name: str) -> np.ndarray:
        with np.load(self._folder / f"{index}.npz") as file:
            return file[name]
