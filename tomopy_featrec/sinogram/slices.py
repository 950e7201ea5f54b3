"""One slice's line integrals, with all that is decided from them alone."""

import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..features.kernels import Kernel, along_views
from ..record import Mended
from .borders import read_borders
from .faults import Faults
from .filtering import Response, filter_views
from .gaps import fill_excluded
from .hardening import Hardening, hardening_in
from .noise import counted_depth, is_only_noise, read_noise
from .views import coverage, is_full_turn

_STRIPES_LEFT = 0.4  # of the stripes' deviation, which a solve cannot tell from the sample
_FULL_WEIGHT = 0.4  # beyond the usual depth; weighing sooner costs measured scans their cracks
_SEAM_WIDTH = 32  # pixels over which one half of a full turn hands over to the other


class Common(NamedTuple):
    """What all rows of a volume share, in the data's units."""

    scale: float
    noise: float
    roughness: float
    depth: float  # beyond which rays have fewer counts than that noise stands for
    air: float
    overhangs: tuple[bool, bool]
    levels: np.ndarray  # that drift from view to view
    hardening: Hardening


class Sinogram:
    """The views of one slice, less the level of air and scaled to a largest value of one.

    Excluded rays are filled from their neighbours so that filters can run across them. A row of a
    volume takes its scale and noise from ``common``, and overhangs only where the volume does.
    ``faults`` are mended, and None says that none are to be looked for.
    """

    def __init__(
        self,
        values: np.ndarray,
        theta: np.ndarray,
        center: float,
        measured: np.ndarray,
        common: Common | None = None,
        faults: Faults | None = None,
    ) -> None:
        self.theta, self.center, self.columns = theta, center, values.shape[1]
        self._given, self.given_rays, self._common = values, measured, common
        self._read(faults)

    def with_faults(self, faults: Faults) -> "Sinogram":
        """Return the same views, with other faults mended."""
        other = copy.copy(self)
        other._read(faults)
        return other

    @property
    def given_views(self) -> np.ndarray:
        """As ``values``, but with the rays that were left out as faults."""
        return self.hardening.undone(self._filled(self.given_rays) - (self.air or 0.0)) / self.scale

    def _filled(self, measured: np.ndarray) -> np.ndarray:
        values = np.where(measured, self._given, 0).astype(np.float32)
        values = self.faults.corrected(values) if self.faults else values
        return fill_excluded(values, measured, self.theta)

    def _read(self, faults: Faults | None) -> None:
        self.faults, common = faults, self._common
        self.measured = measured = self.given_rays & ~faults.left_out if faults else self.given_rays
        self.used_views = np.asarray(measured.any(axis=1))
        filled = self._filled(measured)
        spread = faults.stripe_spread if faults else 0.0
        noise, roughness = read_noise(filled, measured, bool(spread))
        noise, roughness = np.hypot([noise, roughness], _STRIPES_LEFT * spread).tolist()
        self.is_only_noise = is_only_noise(filled[self.used_views], roughness)
        (left, right), self.air = read_borders(filled[self.used_views], roughness)
        if common is not None:
            noise, roughness = common.noise, common.roughness
            left, right = left and common.overhangs[0], right and common.overhangs[1]
            self.air = common.air if self.air is None else self.air
        filled[self.used_views] -= self.air or 0.0
        self.depth = common.depth if common else counted_depth(filled, measured, noise)
        self.hardening = common.hardening if common else Hardening()
        if faults and not (common or left or right):
            self.hardening = hardening_in(filled, measured)
        filled = self.hardening.undone(filled)
        self.scale = common.scale if common else float(abs(filled).max()) or 1.0
        self.values, self.overhangs = filled / self.scale, (left, right)
        self.noise, self.roughness = noise / self.scale, roughness / self.scale

    @property
    def views(self) -> int:
        """How many views were given. Faults do not count here, so that slices stay alike."""
        return int(self.given_rays.any(axis=1).sum())

    @property
    def coverage(self) -> float:
        """The radians of the half turn that those views cover."""
        return coverage(self.theta[self.given_rays.any(axis=1)])

    @property
    def stripe_spread(self) -> float:
        """The deviation of the stripes that remain in ``values``."""
        return self.faults.stripe_spread / self.scale if self.faults else 0.0

    @property
    def mended(self) -> Mended:
        if self.faults is None:
            return Mended()
        bend, usual = self.hardening
        return replace(self.faults.summary(), hardening=bend * usual)

    @property
    def radius(self) -> float:
        """The distance from the axis to the farther end of the detector."""
        return max(self.center, self.columns - self.center)

    @property
    def has_seam(self) -> bool:
        """Whether opposite views supply what is cut off at the end nearer to the axis."""
        off_centre = 2 * self.radius - self.columns > 4
        return off_centre and self.overhangs[self._near_end] and is_full_turn(self.theta)

    @property
    def is_truncated(self) -> bool:
        """Whether part of the sample lies outside the field of view."""
        return self.overhangs[1 - self._near_end] if self.has_seam else any(self.overhangs)

    @property
    def cut_off(self) -> float:
        """The mean line integral at the end of the detector that cuts off more, up to 1."""
        ends = abs(self.values[self.used_views][:, [0, -1]]).mean(axis=0)
        return float(ends[1 - self._near_end] if self.has_seam else ends.max())

    def filtered(self, response: Response, bins: int, reach: int) -> np.ndarray:
        """Return the filtered views on a detector of ``bins`` pixels centred on the axis."""
        return filter_views(self.values, response, self.center - bins / 2, bins, reach)

    def unshifted(self, centred: np.ndarray) -> np.ndarray:
        """Return views on a centred detector as the real one would see them."""
        start = centred.shape[1] / 2 - self.center
        return filter_views(centred, np.ones_like, start, self.columns, 4)

    def feature_data(self, kernel: Kernel, bins: int) -> np.ndarray:
        """Return u * y, the line integrals of the kernel's map, on that detector."""
        return self.filtered(partial(along_views, kernel, self.theta), bins, kernel._reach)

    def known_feature_rays(self, kernel: Kernel, bins: int) -> np.ndarray:
        """Mark the rays at which ``feature_data`` can be trusted."""
        return self.known_rays(bins, kernel._reach, with_air=False)

    def nearest_columns(self, bins: int) -> np.ndarray:
        """Return the column, on the detector or beyond it, for each pixel of the centred one."""
        return np.rint(np.arange(bins) + self.center - bins / 2).astype(int)

    def known_rays(self, bins: int, spoilt: int, with_air: bool) -> np.ndarray:
        """Mark on the centred detector the rays whose filtered values can be trusted.

        A filter spoils ``spoilt`` pixels at an end that cuts the sample off. ``with_air`` also
        counts the rays beyond an end that shows air.
        """
        index = self.nearest_columns(bins)
        beside = np.pad(self.measured, ((0, 0), (2, 2)), "edge")
        # One filled ray is close to the truth; a wider gap spoils its neighbours too.
        usable = beside[:, 1:-1] | (beside[:, :-2] & beside[:, 2:])
        if self.faults:
            usable[:, 1:-1] &= ~self.faults.left_out
        known = (usable[:, :-2] & usable[:, 1:-1] & usable[:, 2:]).take(index, axis=1, mode="clip")
        for depth, overhangs in zip((index, self.columns - 1 - index), self.overhangs, strict=True):
            if overhangs:
                known[:, depth < min(spoilt, self.columns // 8)] = False
            else:
                known[:, depth < 0] = self.used_views[:, None] & with_air
        return known

    def ray_weights(self, bins: int) -> np.ndarray | float:
        """Return the inverse variance of each ray on the centred detector, up to 1."""
        if self.depth == np.inf:
            return 1.0
        smooth = self.filtered(lambda frequency: np.exp(-2 * frequency**2), bins, 6)
        return np.exp(np.minimum(0, self.depth + _FULL_WEIGHT - smooth * self.scale))

    def seam_weights(self, bins: int) -> np.ndarray:
        """Return weights on the centred detector that make each ray and its opposite add to 2."""
        if not self.has_seam:
            return np.ones(bins)
        overlap = max(self.columns - self.radius - 1, 0.5)
        depth = (np.arange(bins) - (bins - 1) / 2) * (-1 if self._near_end else 1) + overlap
        trust = np.sin(np.pi / 2 * np.clip(depth / min(2 * overlap, _SEAM_WIDTH), 0, 1)) ** 2
        return 2 * trust / (trust + trust[::-1])

    @property
    def _near_end(self) -> int:
        return int(self.center > self.columns / 2)
