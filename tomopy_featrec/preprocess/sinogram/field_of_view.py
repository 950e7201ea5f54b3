"""The disc about the rotation axis that the views cover, and whether the sample exceeds it."""

from typing import NamedTuple

import numpy as np

from ...angles import is_full_turn

_OFF_CENTRE = 2  # pixels; an axis closer to the detector's middle widens the view by nothing


class FieldOfView(NamedTuple):
    """``truncated_ends`` says whether the detector's left and right end truncate the sample."""

    theta: np.ndarray
    columns: int
    center: float
    truncated_ends: tuple[bool, bool]

    @property
    def radius(self) -> float:
        """The distance from the axis to the farther end of the detector."""
        return max(self.center, self.columns - self.center)

    @property
    def near_end(self) -> int:
        """The end of the detector that is nearer to the axis: 0 for the left, 1 for the right."""
        return int(self.center > self.columns / 2)

    @property
    def is_half_acquisition(self) -> bool:
        """Whether the opposite views of a full turn supply what the nearer end misses."""
        is_off_centre = self.radius - self.columns / 2 > _OFF_CENTRE
        return is_off_centre and self.truncated_ends[self.near_end] and is_full_turn(self.theta)

    @property
    def outer_ends(self) -> list[int]:
        """The ends of the detector that lie on the rim of the field of view, or may do so."""
        return [1 - self.near_end] if self.is_half_acquisition else [0, 1]

    @property
    def is_truncated(self) -> bool:
        """Whether part of the sample lies outside the field of view, as in local tomography."""
        return any(self.truncated_ends[end] for end in self.outer_ends)
