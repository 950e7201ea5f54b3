"""The features that have names: which kernels each needs, and how their maps combine."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import unknown
from .edges.detectors import Canny, Crossings, Detector
from .edges.visibility import seen_share
from .kernels import (
    ArrayKernel,
    BandLimitedKernel,
    FourierKernel,
    GaussianKernel,
    ImpulseKernel,
    Kernel,
    Order,
)
from .layers import for_ndim

DEFAULT_SIGMA = 1.3


@dataclass(frozen=True)
class Feature:
    """A feature's kernels, and the optional nonlinear step that turns their maps into one.

    ``combine`` works on one slice's stacked maps, angles and lean. A ``detector`` also sees the
    neighbouring slices. A feature that ``is_rate`` is the derivative of its map over time.
    """

    kernels: tuple[Kernel, ...]
    combine: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    detector: Detector | None = None
    is_rate: bool = False

    @property
    def is_linear(self) -> bool:
        return self.combine is None and self.detector is None and not self.is_rate

    @property
    def components(self) -> int:
        """How many numbers the result holds for each voxel."""
        return len(self.kernels) if self.is_linear else 1

    @property
    def is_vector(self) -> bool:
        return self.components > 1


class Recipe(NamedTuple):
    """``make`` builds a feature from ``ndim`` and from the options that ``takes`` names."""

    make: Callable[..., Feature]
    takes: tuple[str, ...] = ("sigma",)


def _feature(ndim: int, kernels: Sequence[Kernel], **steps: Any) -> Feature:
    return Feature(tuple(for_ndim(kernel, ndim) for kernel in kernels), **steps)


def _gaussian(order: Order, ndim: int, sigma: float = DEFAULT_SIGMA, **steps: Any) -> Feature:
    return _feature(ndim, [GaussianKernel(sigma, order)], **steps)


def _band_limited(order: Order, tapered: bool, ndim: int, bandwidth: float = 1.0) -> Feature:
    return _feature(ndim, [BandLimitedKernel(bandwidth, order, tapered)])


def _gradient(ndim: int, sigma: float = DEFAULT_SIGMA, **steps: Any) -> Feature:
    return _feature(ndim, [GaussianKernel(sigma, order) for order in _AXES[-ndim:]], **steps)


def _length(maps: np.ndarray, theta: np.ndarray, lean: float) -> np.ndarray:
    return np.hypot.reduce(maps)


def _gradient_slice(ndim: int, sigma: float = DEFAULT_SIGMA) -> Feature:
    if ndim == 2:
        raise ValueError("gradient_slice compares neighbouring slices, so it needs ndim=3.")
    return _gaussian(_AXES[0], ndim, sigma)


def _canny(ndim: int, sigma: float = DEFAULT_SIGMA, **thresholds: float) -> Feature:
    return _gradient(ndim, sigma, detector=Canny(**thresholds))


def _log_edges(ndim: int, sigma: float = DEFAULT_SIGMA, threshold: float | None = None) -> Feature:
    return _gaussian("laplacian", ndim, sigma, detector=Crossings(threshold))


# The orders of the first derivatives along slices, rows and columns.
_AXES = (1, 0, 0), (1, 0), (0, 1)
_BUILT_IN = {
    "image": Recipe(partial(_feature, kernels=[ImpulseKernel()]), ()),
    "gaussian": Recipe(partial(_gaussian, (0, 0))),
    "lowpass": Recipe(partial(_band_limited, (0, 0), False), ("bandwidth",)),
    "gradient": Recipe(_gradient),
    "gradient_slice": Recipe(_gradient_slice),
    "gradient_row": Recipe(partial(_gaussian, _AXES[1])),
    "gradient_col": Recipe(partial(_gaussian, _AXES[2])),
    "gradient_magnitude": Recipe(partial(_gradient, combine=_length)),
    "visibility": Recipe(partial(_gradient, combine=seen_share)),
    "log": Recipe(partial(_gaussian, "laplacian")),
    "lowpass_laplacian": Recipe(partial(_band_limited, "laplacian", False), ("bandwidth",)),
    "ramlak_laplacian": Recipe(partial(_band_limited, "laplacian", True), ("bandwidth",)),
    "change": Recipe(partial(_gaussian, (0, 0), is_rate=True)),
    "canny": Recipe(_canny, ("sigma", "low", "high")),
    "log_edges": Recipe(_log_edges, ("sigma", "threshold")),
}
RECIPES = dict(_BUILT_IN)
# Programs written for an earlier release may register these names, so they can be overridden.
_ADDED_NAMES = "gradient_slice", "visibility", "change", "image"
_SYNONYMS = {"laplacian": "log", "edges": "canny", "density": "image"}  # only for suggestions


def recipe_for(feature: Any) -> Recipe:
    """Return the recipe for a name, a kernel object, an array or a Fourier response."""
    if isinstance(feature, str):
        if feature not in RECIPES:
            raise ValueError(unknown("feature", feature, RECIPES, _SYNONYMS))
        return RECIPES[feature]
    if isinstance(feature, Kernel):
        kernel = feature
    elif callable(feature):
        return Recipe(partial(_of_function, feature), ())
    elif isinstance(feature, np.ndarray | list | tuple):
        kernel = ArrayKernel(np.asarray(feature))
    else:
        raise TypeError(
            "feature must be a name, a kernel object, an array or a function of the "
            f"frequencies, not {feature!r}."
        )
    return Recipe(partial(_feature, kernels=[kernel]), ())


def _of_function(function: Callable[..., Any], ndim: int) -> Feature:
    return _feature(ndim, [FourierKernel(function, _frequencies_taken(function, ndim))])


def _frequencies_taken(function: Callable[..., Any], preferred: int) -> int:
    """Return how many frequencies a user's function takes, or ``preferred`` if unclear.

    Parameters with a default are the function's own settings, and not frequencies.
    """
    with suppress(ValueError):  # a function of a compiled library may have no signature
        parameters = inspect.signature(function).parameters.values()
        required = [parameter for parameter in parameters if parameter.default is parameter.empty]
        if len(required) in (2, 3) and all(
            parameter.kind <= parameter.POSITIONAL_OR_KEYWORD for parameter in required
        ):
            return len(required)
    return preferred


def register_feature(name: str, feature: Any, *, overwrite: bool = False) -> None:
    """Give a feature a name that every call then accepts, the ASTRA plugin included.

    Parameters
    ----------
    name : str
        Any identifier but a built-in feature's.
    feature : GaussianKernel, BandLimitedKernel, array or function
        An array is applied as ``scipy.ndimage.convolve`` would. A function takes the row and
        column frequencies, in radians for each pixel, and returns the Fourier multiplier.
        For ``ndim=3`` both have one dimension more, the slices, which come first.
    overwrite : bool
        Replace a feature that you registered under this name before.
    """
    if not (isinstance(name, str) and name.replace("-", "_").isidentifier()):
        raise ValueError(f"A feature's name must be a word such as 'my_kernel', not {name!r}.")
    if name in _BUILT_IN and name not in _ADDED_NAMES:
        raise ValueError(f"{name!r} is a built-in feature. Choose another name.")
    if RECIPES.get(name) is not _BUILT_IN.get(name) and not overwrite:
        raise ValueError(f"{name!r} is registered already. Pass overwrite=True to replace it.")
    if callable(feature):
        FourierKernel(feature, _frequencies_taken(feature, 2))  # raises for an invalid response
    RECIPES[name] = recipe_for(feature)
