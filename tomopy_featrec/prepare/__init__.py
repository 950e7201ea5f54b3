"""From detector readings to parallel-beam line integrals, and the rotation axis."""

from .artefacts import remove_stripes
from .axis import Axis, find_axis
from .fan import fan_to_parallel
from .normalise import line_integrals

__all__ = ["Axis", "fan_to_parallel", "find_axis", "line_integrals", "remove_stripes"]
