"""The features of one run, and edge thresholds that hold for all of its slices."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from .. import edges
from ..arguments.options import Options
from ..features.catalog import DEFAULT_SIGMA

_EDGE_SOURCES = {"canny": "gradient", "log_edges": "log"}


@dataclass(frozen=True)
class Output:
    """One volume of a run, with its defaults filled in. Canny's ``threshold`` is its high one."""

    feature: str
    sigma: float | None
    method: str
    is_vector: bool
    threshold: float | None
    low: float | None

    @property
    def solved(self) -> str:
        """The feature to reconstruct; an edge map is made from it afterwards."""
        return _EDGE_SOURCES.get(self.feature, self.feature)

    @property
    def needs_threshold(self) -> bool:
        return self.feature in _EDGE_SOURCES and self.threshold is None

    def with_threshold(self, samples: list[np.ndarray]) -> "Output":
        """Choose a missing threshold: the highest that a sample asks for is above all noise."""
        if not self.needs_threshold:
            return self
        choose = edges.canny_threshold if self.feature == "canny" else edges.crossing_threshold
        slices = np.moveaxis(np.concatenate(samples, -3), -3, 0)
        threshold = max(map(choose, slices))
        if threshold == 0:  # It would make an edge of any noise in the other rows.
            flag = "--high" if self.feature == "canny" else "--threshold"
            raise ValueError(
                f"the sample rows come out blank, so they give no threshold for {self.feature}; "
                f"give {flag}, or take rows that hold the sample with --start-row and --end-row"
            )
        return replace(self, threshold=threshold)

    def finish(self, solved: np.ndarray) -> np.ndarray:
        if self.feature == "canny":
            return edges.canny(solved, self.low, self.threshold).astype(np.float32)
        if self.feature == "log_edges":
            return edges.zero_crossings(solved, self.threshold).astype(np.float32)
        return solved


def outputs_of(options: Options) -> dict[str, Output]:
    """Return the outputs by name. A feature that comes twice has its sigma in its name."""
    if not all(isinstance(request.given, str) for request in options.requests):
        raise TypeError("a stored feature needs a name; give it one with register_feature")
    low, high = edges.check_hysteresis(options.low, options.high)
    outputs = dict.fromkeys(
        Output(
            request.given,
            float(request.sigma or DEFAULT_SIGMA) if "sigma" in request.takes else None,
            request.method,
            request.feature.is_vector,
            {"canny": high, "log_edges": options.threshold}.get(request.given),
            low if request.given == "canny" else None,
        )
        for request in options.requests
    )
    repeats = Counter(output.feature for output in outputs)
    return {
        output.feature + (f"_sigma{output.sigma:g}" if repeats[output.feature] > 1 else ""): output
        for output in outputs
    }
