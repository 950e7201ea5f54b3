"""How many of the drawn edges are likely false, in the slices whose error was estimated."""

from collections.abc import Mapping

import numpy as np

Slice = tuple[int, int | None, int]  # the feature's place, the time step and the row


class FalseEdges:
    """Holds where each slice's edges would be in doubt, until it is known which are drawn."""

    def __init__(self) -> None:
        self._doubts: dict[Slice, np.ndarray] = {}
        self._counts: dict[Slice, tuple[int, int]] = {}

    def expect(self, timestep: int | None, doubts: Mapping[tuple[int, int], np.ndarray]) -> None:
        self._doubts |= {(place, timestep, row): bits for (place, row), bits in doubts.items()}

    def count(self, place: int, timestep: int | None, block: range, edges: np.ndarray) -> None:
        for row, own in zip(block, edges, strict=True):
            if (bits := self._doubts.pop((place, timestep, row), None)) is not None:
                is_doubtful = np.unpackbits(bits, count=own.size)[own.ravel() > 0]
                self._counts[place, timestep, row] = int(is_doubtful.sum()), is_doubtful.size

    def shares(self, by: int) -> dict[tuple, float]:
        """Return the shares by the first so many parts of a slice's key."""
        sums: dict[tuple, np.ndarray] = {}
        for key, counts in self._counts.items():
            sums[key[:by]] = sums.get(key[:by], 0) + np.array(counts)
        return {key: float(false / drawn) for key, (false, drawn) in sums.items() if drawn}
