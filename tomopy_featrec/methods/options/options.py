"""Every option of a reconstruction, defined and checked once for all entry points."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import dimensions, number, truth, unknown, whole_number
from ..._flags import flag, switch
from ...beams import Beam
from ...features.catalog import DEFAULT_SIGMA, Feature
from ...features.edges.detectors import check_hysteresis
from ...features.kernels import Kernel
from ...machine.devices import checked_device
from ...operators.plan import ProximalMap, Tuning
from ...operators.projectors import PROJECTORS
from .. import METHODS
from .physics import (
    checked_exposure_angle,
    checked_lean,
    checked_paganin,
    degrees_or_step,
    length_or_auto,
    radians_of,
)
from .requests import DEFAULT_FEATURE, Request, is_feature_list, requests_for
from .timesteps import Counts, checked_counts, counts_from_text

_OF_FEATURES = ("sigma", "bandwidth", "low", "high", "threshold")
_NO_KEYWORDS = "has_start", "vectors"
OF_METHODS = ("lam", "mu", "strength", "num_iter", "prox", "callback", "bounds", "exposure_angle")


@dataclass(frozen=True)
class Options:
    """The keywords of ``reconstruct``, which describes them. None stands for the default."""

    feature: Any = flag(str, f"what to compute (default: {DEFAULT_FEATURE})")
    sigma: Any = flag(float, f"the Gaussian's width in pixels (default: {DEFAULT_SIGMA})")
    bandwidth: float | None = flag(
        float, "a band-limited feature's cut-off; 1 is the Nyquist frequency"
    )
    method: str | None = flag(str, f"{', '.join(METHODS)} (default: the best for the feature)")
    strength: float | None = flag(
        float, "multiplies the automatic regularisation weight; 2 is cleaner"
    )
    lam: float | None = flag(float, "a fixed regularisation weight; at 1 the map becomes zero")
    mu: float | None = flag(float, "the weight of the H1 term of l1")
    num_iter: int | None = flag(int, "run exactly this many iterations")
    low: float | None = flag(float, "canny's lower threshold")
    high: float | None = flag(float, "canny's upper threshold")
    threshold: float | None = flag(float, "the least slope of a zero crossing in log_edges")
    projector: str | None = flag(str, f"{', '.join(PROJECTORS)} (default: auto)")
    num_gridx: int | None = flag(int, "rows of a slice")
    num_gridy: int | None = flag(int, "columns of a slice")
    ncore: int | None = flag(int, "threads (default: all cores)")
    memory_gb: float | None = flag(float, "working memory in GiB, shared by all threads")
    prox: ProximalMap | None = None
    progress: bool | None = None
    callback: Callable[[int, int, float], object] | None = None
    record: list | None = None
    ndim: int | None = flag(int, "2 for features of each slice (default), 3 for the volume's")
    mend: bool | None = switch(
        "find and correct zingers, bad views and ring artefacts (default: yes)"
    )
    bounds: bool | None = switch("take the density to be positive, and zero in air (default: yes)")
    exposure_angle: float | str | None = flag(
        degrees_or_step,
        "for a fly scan, the degrees turned during one exposure, or 'step' for the whole step "
        "between views; read from the scan if left out, and 0 for a step scan",
        metavar="DEGREES",
    )
    paganin: float | str | None = flag(
        length_or_auto,
        "retrieve the phase with Paganin's filter of this length in unbinned pixels, or 'auto'",
        metavar="LENGTH",
    )
    views_per_timestep: Counts | None = flag(
        counts_from_text,
        "for a sample that changes, the views in each time step: a count, or a list such as "
        "150,10,10 or 150,10x7",
        metavar="COUNTS",
    )
    timestep: int | None = flag(int, "only this step of the series, counted from 0", metavar="STEP")
    calibration: Any = flag(
        str,
        "decide nothing anew, but use the calibration in this file or in this earlier result",
        metavar="FILE",
    )
    refine: bool | None = switch(
        "correct the axis, the shifts and the range, and allow for fringes and a fly scan "
        "(default: yes)"
    )
    device: str | None = flag(str, "where to solve: cpu (default), cuda, or a GPU such as cuda:1")
    lamino_angle: float | None = flag(
        radians_of,
        "for laminography, how far the axis leans from square to the beam",
        metavar="DEGREES",
    )
    source_distance: float | None = flag(
        float,
        "for a fan or a cone beam, from the source to the detector in its unbinned pixels",
        metavar="PIXELS",
    )
    has_start: bool = False  # no keyword: whether the call brings a start value
    vectors: Beam | None = None  # nor is this: the geometry that ASTRA has described

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], has_start: bool = False) -> "Options":
        """Return the options, or name the nearest one to a keyword that is none."""
        names = [option.name for option in fields(cls) if option.name not in _NO_KEYWORDS]
        for name in keywords:
            if name not in names:
                raise UnknownOptionError(unknown("option", name, [*names, "mask", "input_kind"]))
        return cls(**keywords, has_start=has_start)

    def __post_init__(self) -> None:
        for name in ("strength", "memory_gb", "source_distance"):
            self._convert(name, number)
        for name in ("lam", "mu", "threshold"):
            self._convert(name, number, zero=True)
        for name in ("num_iter", "num_gridx", "num_gridy", "ncore"):
            self._convert(name, whole_number)
        self._convert("ndim", lambda _, value: dimensions(value))
        self._convert("lamino_angle", checked_lean)
        if self.lamino_angle and self.ndim is None:
            object.__setattr__(self, "ndim", 3)
        for name in ("mend", "bounds", "refine"):
            self._convert(name, truth)
        self._convert("exposure_angle", checked_exposure_angle)
        self._convert("paganin", checked_paganin)
        self._convert("views_per_timestep", checked_counts)
        self._convert("timestep", whole_number, zero=True)
        self._convert("device", checked_device)
        check_hysteresis(self.low, self.high)
        for name, known in (("method", METHODS), ("projector", PROJECTORS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value in known):
                raise ValueError(unknown(name, value, known))
        if self.projector not in (None, "auto") and (self.projector == "cuda") != self.uses_gpu:
            raise ValueError(
                f"projector={self.projector!r} does not run on the device "
                f"{self.device or 'cpu'!r}. Leave projector out."
            )
        for name in ("prox", "callback"):
            if self._given(name) and not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, not {getattr(self, name)!r}.")
        if self.record is not None and not isinstance(self.record, list):
            raise TypeError("record must be a list, to which the records are then appended.")
        if self._given("lam") and self._given("strength"):
            raise ValueError("strength scales the automatic weight, which lam replaces. Give one.")
        self._check_feature_options()
        self._check_series_options()
        if self.beam:
            self.check_beam(self.beam)
        for name in filter(self._given, OF_METHODS):
            if name != "exposure_angle" or self.exposure_angle:  # any method suits a step scan
                self.check_taken(name)

    @property
    def is_list(self) -> bool:
        """Whether several features were asked for, so that a list of maps comes back."""
        return is_feature_list(self.feature, self.ndim) or np.ndim(self.sigma) > 0

    @property
    def can_start_from_a_map(self) -> bool:
        """Whether the result is the solver's own unknown, so that it can serve as a start."""
        first, *others = self.requests
        feature, method = first.feature, first.method
        is_linear_scalar = feature.is_linear and not feature.is_vector
        return not others and is_linear_scalar and "init" in METHODS[method].takes

    @property
    def compares_timesteps(self) -> bool:
        return any(request.feature.is_rate for request in self.requests)

    @property
    def is_series(self) -> bool:
        return self.views_per_timestep is not None

    @property
    def is_film(self) -> bool:
        """Whether a result has time as its first axis."""
        return self.is_series and self.timestep is None

    @property
    def mends(self) -> bool:
        """Whether the data are mended before they are solved, which ``l1`` never does."""
        return self.mend is not False and all(
            METHODS[request.method].mends for request in self.requests
        )

    @property
    def beam(self) -> Beam | None:
        """The beam, unless it is parallel and square to the axis."""
        lean, distance = self.lamino_angle or 0.0, self.source_distance or 0.0
        if not (lean or distance):
            return self.vectors
        return Beam(
            lamino_angle=lean, source_distance=distance, is_flat=not lean and self.ndim != 3
        )

    @property
    def uses_gpu(self) -> bool:
        return self.device not in (None, "cpu")

    @property
    def refines(self) -> bool:
        return self.refine is not False

    @property
    def tuning(self) -> Tuning:
        strength, bounds = self.strength or 1.0, self.bounds is not False
        return Tuning(self.lam, self.mu, strength, self.num_iter, self.prox, bounds)

    @cached_property
    def requests(self) -> list[Request]:
        """The features in the order in which they were given."""
        given = {name: getattr(self, name) for name in _OF_FEATURES}
        method = self.method or ("tv" if self.prox else None)
        has_tv_options = self._given("lam") or self.has_start
        return requests_for(self.feature, given, method, self.ndim or 2, has_tv_options)

    def scalar_feature(self) -> Feature:
        """Return the feature for a host that holds one number for each voxel."""
        if self.is_list:
            raise ValueError("This call gives one map. Use reconstruct for a list of features.")
        if self.is_film:
            raise ValueError(
                "This call gives one time step. Choose it with timestep, or call reconstruct for "
                "all of them."
            )
        feature = self.requests[0].feature
        if feature.is_vector:
            raise ValueError(
                "The gradient has a number for each axis, and this call holds one. Use "
                + "'gradient_slice', " * (self.ndim == 3)
                + "'gradient_row', 'gradient_col' or 'gradient_magnitude', or call reconstruct."
            )
        return feature

    def linear_kernels(self) -> tuple[Kernel, ...]:
        """Return the kernels of the feature, for a call that can only filter."""
        feature = self.requests[0].feature
        if self.is_list or not feature.is_linear:
            raise ValueError(
                "A filter needs one linear feature, such as 'log' or 'gradient_row'. Magnitudes, "
                "edges and lists come from reconstruct."
            )
        return feature.kernels

    def check_taken(self, name: str) -> None:
        """Refuse an option that none of the methods that will run makes use of."""
        running = sorted({request.method for request in self.requests})
        if not any(name in METHODS[method].takes for method in running):
            users = " or ".join(
                repr(key) for key, method in METHODS.items() if name in method.takes
            )
            raise ValueError(
                f"method {running[0]!r} does not use {name}. Leave it out, or use method={users}."
            )

    def check_beam(self, beam: Beam) -> None:
        """Refuse by its name what cannot serve this beam."""
        geometry = "lamino_angle" if beam.lamino_angle else "source_distance"
        geometry = "this geometry of ASTRA's" if beam.vectors else geometry
        if beam.is_flat == (self.ndim == 3):
            raise ValueError(f"{geometry} needs ndim={2 if beam.is_flat else 3} here. Give that.")
        for method in {request.method for request in self.requests} - {"edge"}:
            remedy = ", or rebin the fan with fan_to_parallel" * (beam.is_flat and not beam.vectors)
            raise ValueError(
                f"method {method!r} cannot serve {geometry}, as it filters parallel views. Use "
                f"method='edge'{remedy}."
            )
        refused = ["projector"] * (self.projector not in (None, "auto", "simd", "cuda"))
        if self.vectors:
            refused += "lamino_angle", "source_distance", "exposure_angle"
        if self.vectors or not beam.is_flat:
            refused.append("views_per_timestep")
        for name in filter(self._given, refused):
            raise ValueError(f"{name} cannot go with {geometry}. Leave {name} out.")

    def _check_feature_options(self) -> None:
        taken = {name for request in self.requests for name in request.takes}
        for name in filter(self._given, _OF_FEATURES):
            message = f"The chosen feature does not use {name}."
            if name not in taken and name != "sigma":
                raise ValueError(f"{message} Leave it out.")
            if name not in taken:
                # Scripts keep their sigma while they try one feature after another.
                warnings.warn(message, stacklevel=5)

    def _check_series_options(self) -> None:
        if not self.is_series and (self._given("timestep") or self.compares_timesteps):
            name = "timestep" if self._given("timestep") else "The feature change"
            raise ValueError(f"{name} needs a time series. Give views_per_timestep too.")

    def _given(self, name: str) -> bool:
        return getattr(self, name) is not None

    def _convert(self, name: str, check: Callable[..., Any], **limits: Any) -> None:
        if self._given(name):
            object.__setattr__(self, name, check(name, getattr(self, name), **limits))


class UnknownOptionError(TypeError, ValueError):
    """A TypeError as for any wrong keyword, and a ValueError as TomoPy raises for one."""
