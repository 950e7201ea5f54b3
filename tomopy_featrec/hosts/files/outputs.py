"""The features of one run, by the names under which they are stored."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...features.catalog import DEFAULT_SIGMA, RECIPES, recipe_for
from ...features.edges.detectors import check_hysteresis
from ...features.kernels import Kernel
from ...io.volumes.mesh_files import mesh_format_of
from ...methods import METHODS
from ...methods.options.options import Options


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
    mesh_request = MeshRequest(
        Path(mesh), *check_hysteresis(options.get("low"), options.get("high"))
    )
    asked = Options.from_keywords(options | {"low": None, "high": None})
    if any("high" in request.takes for request in asked.requests):
        asked = Options.from_keywords(options)
    mesh_format_of(mesh_request.path)
    if asked.ndim != 3:
        raise ValueError("--mesh gives the surfaces of a volume; add --ndim 3")
    return asked, mesh_request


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


def options_for(outputs: dict[str, Output], options: Options) -> Options:
    """Return the options with one request for each output, in names that any worker knows."""
    features = [_portable(output.feature, options.ndim or 2) for output in outputs.values()]
    sigmas = [output.sigma for output in outputs.values()]
    return replace(options, feature=features, sigma=sigmas if len(set(sigmas)) > 1 else sigmas[0])


def with_gradient(options: Options, is_needed: bool) -> tuple[Options, int | None]:
    """Add the gradient of the first sigma, if that is needed or costs no further iterative solve.

    Return the options, and the gradient's place among their features.
    """
    requests = options.requests
    sigma = next((request.sigma for request in requests if request.sigma), DEFAULT_SIGMA)
    given = [(request.given, request.sigma) for request in requests]
    if ("gradient", sigma) in given:
        return options, given.index(("gradient", sigma))
    features, sigmas = zip(*given, ("gradient", sigma), strict=True)
    extended = replace(options, feature=list(features), sigma=list(sigmas))
    added, methods = extended.requests[-1], [METHODS[request.method] for request in requests]
    solved = {(own.method, kernel) for own in requests for kernel in own.feature.kernels}
    is_solved = all((added.method, kernel) in solved for kernel in added.feature.kernels)
    is_cheap = not all(method.iterates_for_each_kernel for method in methods)
    return (extended, len(requests)) if is_needed or is_solved or is_cheap else (options, None)


def _portable(name: str, ndim: int) -> str | Kernel:
    """Return a built-in name or a kernel: a worker knows nothing that was registered here."""
    recipe = recipe_for(name)
    if recipe.takes:  # Only built-in recipes take options, and their own names come first.
        return next(known for known, other in RECIPES.items() if other is recipe)
    return recipe.make(ndim).kernels[0]
