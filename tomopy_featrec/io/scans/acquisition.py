"""What a scan's file says about its beam and its exposure."""

from typing import NamedTuple


class Acquisition(NamedTuple):
    """Each value is None unless the file states it."""

    energy: float | None = None  # keV
    distance: float | None = None  # mm, from the sample to the detector
    exposure_time: float | None = None  # s
    period: float | None = None  # s, from one frame to the next
    speed: float | None = None  # degrees per second
