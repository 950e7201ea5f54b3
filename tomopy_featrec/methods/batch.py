"""What a method is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..machine.devices import CPU, Array, Device
from ..machine.team import Team
from ..operators.plan import Plan
from ..operators.projectors.base import Geometry, Projector
from ..preprocess.sinogram.misfit import Fit
from ..preprocess.sinogram.sinogram import Sinogram

# Takes the lane, the iteration, the relative change, and the share of the solve that is done.
OnIteration = Callable[[int, int, float, float], None]

_BY_LANE = "sinograms", "plans", "neighbourhoods", "starts"


@dataclass(frozen=True)
class Batch:
    """Slices that are solved side by side, one in each lane, and the means to solve them.

    Their plans agree in method, grid, angles and truncation. With ``ndim=3`` and a method that
    reconstructs the image, the lanes are the neighbouring rows of a slab.
    """

    sinograms: Sequence[Sinogram]
    plans: Sequence[Plan]
    projector_for: Callable[[Geometry], Projector]
    team: Team
    report: OnIteration = lambda *_: None
    may_merge_views: bool = False
    # For the methods that filter the views: each lane with the rows around it, in a volume.
    neighbourhoods: Sequence[Sequence[Sinogram]] | None = None
    starts: Sequence[np.ndarray] | None = None  # the user's start values, on the grid
    mends: bool = False  # whether a solve of the image leaves out the faults that it reveals

    @property
    def grid(self) -> Geometry:
        return self.plans[0].grid

    @property
    def lanes(self) -> range:
        return range(len(self.sinograms))

    def neighbourhood(self, lane: int) -> Sequence[Sinogram]:
        return self.neighbourhoods[lane] if self.neighbourhoods else [self.sinograms[lane]]

    def only(self, lanes: Sequence[int]) -> "Batch":
        """Return some of the lanes, which still report by their old numbers."""

        def report(lane: int, *progress: Any) -> None:
            self.report(lanes[lane], *progress)

        by_lane = {name: getattr(self, name) for name in _BY_LANE}
        chosen: dict[str, Any] = {
            name: values and [values[lane] for lane in lanes] for name, values in by_lane.items()
        }
        return replace(self, report=report, **chosen)

    def auxiliary(self) -> "Batch":
        """Return the batch for a solve on the side, which reports nothing and mends nothing."""
        return replace(self, report=lambda *_: self.team.checkpoint(), mends=False)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the images: ``(rows, columns, lanes)``."""
        return self.grid.rows, self.grid.columns, len(self.slices)

    @property
    def slices(self) -> range:
        """The lanes that the images hold. They are all, unless the rays cross rows."""
        return self.grid.slices_among(len(self.lanes))

    def new_images(self) -> Array:
        """Return zeros on the device. The methods below take and give arrays on the host."""
        return self.team.device.zeros(self.shape, margin=len(self.lanes))

    def stacked(self, make: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return the sinogram or the image that ``make`` gives for each lane, with lanes last."""
        from ..machine.lanes import lanes_last  # It loads Numba.

        return lanes_last(np.array(self.team.map(make, self.lanes), np.float32), self.team)

    def projected(self, images: np.ndarray) -> np.ndarray:
        """Return the views ``(views, bins, lanes)`` that a perfect detector would record."""
        from ..operators.model import forward_model  # It loads Numba.

        with (device := self.team.device).in_use():
            model = forward_model(self.grid, self.plans, self.projector_for, self.team, False)
            model.forward(device.put(images), views := model.new_views())
            return device.get(views)

    def back_projected(self, make: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return the plain back-projection of the views that ``make`` gives for each lane."""
        with (device := self.team.device).in_use():
            views, images = device.put(self.stacked(make)), self.new_images()
            self.projector_for(self.grid).adjoint(views, images)
            return device.get(images)


def one_after_another(batches: Sequence[Batch]) -> list[Batch]:
    """Return batches that report their progress as parts of one solve."""

    def report(index: int, lane: int, iteration: int, change: float, done: float) -> None:
        batches[index].report(lane, iteration, change, (index + done) / len(batches))

    return [replace(batch, report=partial(report, k)) for k, batch in enumerate(batches)]


@dataclass(frozen=True)
class Solution:
    """One solve of one slice, at the scale of its sinogram.

    ``values`` are the density, which stays on its ``device`` for the filters, or a kernel's map for
    the methods that solve for that directly.
    ``residual`` is the predicted views less those that were fitted: for the density on the real
    detector, and for a map on the centred one. FBP and empty slices have none.
    """

    sinogram: Sinogram
    plan: Plan
    values: Array
    residual: np.ndarray | None = None
    fit: Fit | None = None
    lam: float | None = None
    mu: float | None = None
    changes: tuple[float, ...] = ()
    converged: bool = True
    is_empty: bool = False  # whether the slice was skipped as air, or the weight left nothing of it
    is_bounded: bool = False
    violates_bounds: bool = False
    undershoot: float = 0.0  # below zero, over the contrast
    # A variance in pixels² by which the features are still to be blurred, or sharpened if negative.
    remaining_blur: float = 0.0
    device: Device = CPU

    @property
    def image(self) -> np.ndarray:
        """The values on the host."""
        return self.device.get(self.values)
