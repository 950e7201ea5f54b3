"""Pairs each feature of a call with its sigma, and with the method that will compute it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...features.catalog import Feature, recipe_for
from ...features.kernels import has_zero_mean

DEFAULT_FEATURE = "gradient_magnitude"


class Request(NamedTuple):
    """One feature as it was ``given``, the options that it ``takes``, and what is made of them."""

    given: Any
    sigma: Any
    takes: tuple[str, ...]
    feature: Feature
    method: str


def requests_for(
    feature: Any, options: Mapping[str, Any], method: str | None, ndim: int, has_tv_options: bool
) -> list[Request]:
    """Return a request for each feature, or for each sigma among the features' ``options``.

    Without a given method, a feature gets ``edge``. One that keeps the image's level, such as
    ``gaussian``, gets ``tv`` instead if the call has options that are meant for ``tv``.
    """
    requests = []
    features = DEFAULT_FEATURE if feature is None else feature
    for given, sigma in _paired(features, options["sigma"], ndim):
        recipe, values = recipe_for(given), {**options, "sigma": sigma}
        made = recipe.make(ndim, **{k: values[k] for k in recipe.takes if values[k] is not None})
        is_for_tv = has_tv_options and not all(map(has_zero_mean, made.kernels))
        chosen = method or ("tv" if is_for_tv and not made.is_rate else "edge")
        requests.append(Request(given, sigma, recipe.takes, made, chosen))
    return requests


def is_feature_list(feature: Any, ndim: int | None) -> bool:
    """Tell a list of features from a kernel that is written as a list of rows."""
    if not isinstance(feature, list | tuple):
        return False
    if not feature or np.ndim(feature[0]) != 2:
        return not feature or np.ndim(feature[0]) != 1
    # A list of planes is a 3D kernel only where kernels of two dimensions have no meaning.
    return ndim != 3


def _paired(feature: Any, sigma: Any, ndim: int) -> list[tuple[Any, Any]]:
    features = list(feature) if is_feature_list(feature, ndim) else [feature]
    sigmas = list(sigma) if np.ndim(sigma) else [sigma]
    count = max(len(features), len(sigmas))
    if {len(features), len(sigmas)} - {1, count}:
        raise ValueError(
            f"Got {len(features)} features and {len(sigmas)} sigmas. Give one of either, or "
            "as many of each."
        )
    return [(features[k % len(features)], sigmas[k % len(sigmas)]) for k in range(count)]
