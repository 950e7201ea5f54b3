"""What is likely wrong with a scan's geometry."""

from typing import NamedTuple


class Cause(NamedTuple):
    """What is likely wrong, with a better ``center`` or a factor on the angles if it is those."""

    kind: str
    advice: str
    center: float | None = None
    angle_factor: float = 1.0
    is_gross: bool = False  # whether the views as given hardly predict each other

    def message(self, row: int) -> str:
        advice = self.advice.format(center=self.center)
        return f"the views of row {row} do not fit: {advice}. Edges may be false"
