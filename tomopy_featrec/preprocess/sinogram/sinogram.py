"""One row's line integrals, mended and normalised, as the methods take them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...angles import direction_count, spread_directions
from ...record import Mended
from .air import Air
from .faults import Faults
from .field_of_view import FieldOfView
from .gaps import fill_excluded
from .hardening import Hardening
from .noise import Noise
from .raw import RawSinogram
from .timesteps import views_by_timestep


class DataEstimates(NamedTuple):
    """What calibration has found out about a row or a volume, in the data's own units."""

    air: Air
    noise: Noise
    hardening: Hardening
    scale: float  # the largest line integral
    is_air: bool  # whether no sample stands out of the noise
    reach: float | None = None  # of a truncated sample, in radii of the field of view
    is_faint: bool = False  # whether a sample shows only in the sum of all views


@dataclass(frozen=True, eq=False)
class Sinogram:
    """``values`` are the views without their faults, less the level of air, over the scale.

    A ray is ``usable`` if it was measured and is no fault. The others are filled from their
    neighbours, so that filters can run across them. ``faults`` is None if mending is turned off.
    """

    raw: RawSinogram
    faults: Faults | None
    estimates: DataEstimates
    values: np.ndarray
    usable: np.ndarray

    @classmethod
    def normalised(
        cls, raw: RawSinogram, faults: Faults | None, estimates: DataEstimates
    ) -> "Sinogram":
        usable = usable_rays(raw, faults)
        values = _normalised(corrected_views(raw, faults, usable), usable, estimates)
        return cls(raw, faults, estimates, values, usable)

    def with_faulty_rays(self) -> np.ndarray:
        """Return ``values`` with the rays that were left out as faults put back."""
        views = corrected_views(self.raw, self.faults, self.raw.measured)
        return _normalised(views, self.raw.measured, self.estimates)

    @property
    def directions(self) -> int:
        """How many directions were measured. Repeated and opposite views share theirs."""
        return direction_count(self.given_angles, self.field_of_view.radius)

    def spread_views(self, every: int, fold: int = 0) -> np.ndarray:
        """Mark the views in use that lie in every so-manyth of the measured directions."""
        given, marked = self.raw.measured.any(axis=1), np.zeros(len(self.values), bool)
        if given.any():
            marked[given] = spread_directions(
                self.theta[given], self.field_of_view.radius, every, fold
            )
        return marked & self.used_views

    def without(self, views: np.ndarray) -> "Sinogram":
        """Return the sinogram with nothing left of the marked views, to predict those."""
        kept = ~views[:, None]
        return replace(self, values=self.values * kept, usable=self.usable & kept)

    def by_timestep(self) -> dict[int | None, "Sinogram"]:
        """Return the sinogram of each time step. They share the stripes and the estimates."""
        if self.raw.timesteps is None:
            return {None: self}
        spans = views_by_timestep(self.raw.timesteps)
        return {step: self.of_views(views) for step, views in spans.items()}

    def fullest_timestep(self) -> "Sinogram":
        """Return the first step with the most views in use, or all of a still sample."""
        return max(self.by_timestep().values(), key=lambda step: step.used_views.sum())

    def of_views(self, views: slice | np.ndarray) -> "Sinogram":
        """Return some of the views, as those of a still sample."""
        raw, usable = self.raw.of_views(views), self.usable[views]
        if usable.any():
            faults = self.faults and self.faults.of_views(views)
            return Sinogram(raw, faults, self.estimates, self.values[views], usable)
        # Its neighbours could fill in a step without a ray, but that would pass for a measurement.
        raw = raw._replace(measured=usable).or_air()
        return Sinogram(raw, None, self.estimates._replace(is_air=True), raw.values, raw.measured)

    @property
    def theta(self) -> np.ndarray:
        return self.raw.theta

    @property
    def center(self) -> float:
        return self.raw.center

    @property
    def columns(self) -> int:
        return self.values.shape[1]

    @property
    def used_views(self) -> np.ndarray:
        """Which views have a ray that counts."""
        return np.asarray(self.usable.any(axis=1))

    @property
    def given_angles(self) -> np.ndarray:
        """The angles of the views that were measured, also of those left out as faulty."""
        return self.theta[self.raw.measured.any(axis=1)]

    @property
    def field_of_view(self) -> FieldOfView:
        return FieldOfView(self.theta, self.columns, self.center, self.estimates.air.truncated_ends)

    @property
    def scale(self) -> float:
        return self.estimates.scale

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in ``values``."""
        return self.estimates.noise.level / self.scale

    def noise_at(self, frequency: np.ndarray) -> np.ndarray:
        """Return for each frequency the standard deviation of white noise of the same power."""
        return self.noise * self.estimates.noise.gain(frequency)

    @property
    def structure(self) -> float:
        """The standard deviation of the sample's own finest scale in ``values``."""
        return math.sqrt(max(0.0, self.roughness**2 - self.noise**2))

    @property
    def roughness(self) -> float:
        """The standard deviation of the finest scale in ``values``, noise and sample together."""
        return self.estimates.noise.roughness / self.scale

    @property
    def stripe_spread(self) -> float:
        """The standard deviation of the stripes that remain in ``values``."""
        return self.faults.stripe_spread / self.scale if self.faults else 0.0

    @property
    def mended(self) -> Mended:
        if self.faults is None:
            return Mended()
        return replace(self.faults.summary(), hardening=self.estimates.hardening.shortfall)


def usable_rays(raw: RawSinogram, faults: Faults | None) -> np.ndarray:
    """Mark the rays that were measured, and are not left out as faults."""
    return raw.measured & ~faults.left_out if faults else raw.measured


def corrected_views(raw: RawSinogram, faults: Faults | None, kept: np.ndarray) -> np.ndarray:
    """Return the views less stripes and drift, with all but the ``kept`` rays interpolated."""
    values = np.where(kept, raw.values, 0).astype(np.float32)
    return fill_excluded(faults.corrected(values) if faults else values, kept, raw.theta)


def _normalised(views: np.ndarray, measured: np.ndarray, estimates: DataEstimates) -> np.ndarray:
    return estimates.hardening.undone(estimates.air.subtracted(views, measured)) / estimates.scale
