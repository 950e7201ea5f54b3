"""What is likely wrong with a scan's geometry."""

from typing import NamedTuple


class Cause(NamedTuple):
    """What is likely wrong, with the better ``center`` if that is the axis."""

    kind: str
    advice: str
    center: float | None = None

    def message(self, row: int) -> str:
        advice = self.advice.format(center=self.center)
        return f"the views of row {row} do not fit: {advice}. Edges may be false"
