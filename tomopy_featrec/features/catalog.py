"""The features that have names: which kernels each needs, and how their maps combine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import edges
from .._checks import unknown
from .kernels import ArrayKernel, BandLimitedKernel, FourierKernel, GaussianKernel, Kernel, Order

DEFAULT_SIGMA = 1.3


@dataclass(frozen=True)
class Feature:
    """Kernels, and the nonlinear step, if any, from their stacked maps to one map."""

    kernels: tuple[Kernel, ...]
    combine: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def components(self) -> int:
        """How many numbers the result holds for each voxel."""
        return len(self.kernels) if self.combine is None else 1

    @property
    def is_vector(self) -> bool:
        return self.components > 1


class Recipe(NamedTuple):
    """Makes a feature from the options that it takes."""

    make: Callable[..., Feature]
    takes: tuple[str, ...] = ("sigma",)


def _gaussian(*orders: Order, sigma: float = DEFAULT_SIGMA, combine: Any = None) -> Feature:
    return Feature(tuple(GaussianKernel(sigma, order) for order in orders), combine)


def _band_limited(order: Order, tapered: bool = False, bandwidth: float = 1.0) -> Feature:
    return Feature((BandLimitedKernel(bandwidth, order, tapered),))


_gradient = partial(_gaussian, (1, 0), (0, 1))


def _canny(sigma: float = DEFAULT_SIGMA, **thresholds: float) -> Feature:
    return _gradient(sigma=sigma, combine=partial(edges.canny, **thresholds))


def _log_edges(sigma: float = DEFAULT_SIGMA, threshold: float | None = None) -> Feature:
    return _gaussian(
        "laplacian", sigma=sigma, combine=lambda maps: edges.zero_crossings(maps[0], threshold)
    )


_BUILT_IN = {
    "gaussian": Recipe(partial(_gaussian, (0, 0))),
    "lowpass": Recipe(partial(_band_limited, (0, 0)), ("bandwidth",)),
    "gradient": Recipe(_gradient),
    "gradient_row": Recipe(partial(_gaussian, (1, 0))),
    "gradient_col": Recipe(partial(_gaussian, (0, 1))),
    "gradient_magnitude": Recipe(partial(_gradient, combine=lambda maps: np.hypot(*maps))),
    "log": Recipe(partial(_gaussian, "laplacian")),
    "lowpass_laplacian": Recipe(partial(_band_limited, "laplacian"), ("bandwidth",)),
    "ramlak_laplacian": Recipe(partial(_band_limited, "laplacian", True), ("bandwidth",)),
    "canny": Recipe(_canny, ("sigma", "low", "high")),
    "log_edges": Recipe(_log_edges, ("sigma", "threshold")),
}
RECIPES = dict(_BUILT_IN)


def recipe_for(feature: Any) -> Recipe:
    """Return the recipe for a name, a kernel object, a 2D array or a Fourier response."""
    if isinstance(feature, str):
        if feature not in RECIPES:
            raise ValueError(unknown("feature", feature, RECIPES))
        return RECIPES[feature]
    if isinstance(feature, Kernel):
        kernel = feature
    elif callable(feature):
        kernel = FourierKernel(feature)
    elif isinstance(feature, np.ndarray | list | tuple):
        kernel = ArrayKernel(np.asarray(feature))
    else:
        raise TypeError(
            "feature must be a name, a kernel object, a 2D array or a function of two "
            f"frequencies, not {feature!r}."
        )
    return Recipe(partial(Feature, (kernel,)), ())


def register_feature(name: str, feature: Any, *, overwrite: bool = False) -> None:
    """Give a feature a name that every call then accepts, the ASTRA plugin included.

    Parameters
    ----------
    name : str
        Any identifier but a built-in feature's.
    feature : GaussianKernel, BandLimitedKernel, 2D array or function
        An array is applied as ``scipy.ndimage.convolve`` would. A function takes the row and
        column frequencies, in radians for each pixel, and returns the Fourier multiplier.
    overwrite : bool
        Replace a feature that you registered under this name before.
    """
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()):
        raise ValueError(f"A feature's name must be a word such as 'my_kernel', not {name!r}.")
    if name in _BUILT_IN:
        raise ValueError(f"{name!r} is a built-in feature. Choose another name.")
    if name in RECIPES and not overwrite:
        raise ValueError(f"{name!r} is registered already. Pass overwrite=True to replace it.")
    RECIPES[name] = recipe_for(feature)
