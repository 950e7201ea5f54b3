"""From detector readings to parallel-beam line integrals, and the rotation axis."""

from ..faults.stripes.filters import remove_stripes
from ..inspection.axis import Axis, find_axis
from .alignment import align
from .fan import fan_to_parallel
from .normalise import line_integrals

__all__ = ["Axis", "align", "fan_to_parallel", "find_axis", "line_integrals", "remove_stripes"]
