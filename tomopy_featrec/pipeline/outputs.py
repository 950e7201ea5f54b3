"""The features of one run, by the names under which they are stored."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..arguments.options import Options
from ..edges.detectors import check_hysteresis
from ..features.catalog import DEFAULT_SIGMA


@dataclass(frozen=True)
class Output:
    """One volume of a run, with its defaults filled in. Canny's ``threshold`` is its high one."""

    feature: str
    sigma: float | None
    method: str
    is_vector: bool
    threshold: float | None
    low: float | None


class MeshRequest(NamedTuple):
    """Where the surfaces of a run go, and any thresholds of the user's."""

    path: Path
    low: float | None
    high: float | None


def split_off_mesh(
    mesh: str | os.PathLike | None, options: dict[str, Any]
) -> tuple[Options, MeshRequest | None]:
    """Return the options of the features, and those of the mesh. Both may take the thresholds."""
    if mesh is None:
        return Options.from_keywords(options), None
    request = MeshRequest(Path(mesh), *check_hysteresis(options.get("low"), options.get("high")))
    asked = Options.from_keywords(options | {"low": None, "high": None})
    if any("high" in one.takes for one in asked.requests):
        asked = Options.from_keywords(options)
    if request.path.suffix.lower() != ".ply":
        raise ValueError(f"the mesh is a PLY file, so end --mesh in .ply, not {request.path.name}")
    if asked.ndim != 3:
        raise ValueError("--mesh gives the surfaces of a volume; add --ndim 3")
    return asked, request


def outputs_of(options: Options) -> dict[str, Output]:
    """Return the outputs by name. A feature that comes twice has its sigma in its name."""
    if not all(isinstance(request.given, str) for request in options.requests):
        raise TypeError("a stored feature needs a name; give it one with register_feature")
    low, high = check_hysteresis(options.low, options.high)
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
