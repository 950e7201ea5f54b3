"""The projector as a link of the forward model."""

import math

import numpy as np

from ..angles import coverage, view_density
from ..machine.chunks import at_most
from .base import Operator
from .projectors.base import Projector

_MARGIN = 3  # pixels beyond a radius, which the blur of a fly scan interpolates from
_PROBED_VIEWS = 32  # enough to find the densest cluster of angles
# Once neighbouring views no longer overlap at a frequency, their waves can still add up in phase,
# the more so on a detector that is narrower than the grid. These are the views that this adds, and
# those that aliasing adds. All three were fitted to the true eigenvalues.
_IN_PHASE, _IN_PHASE_IF_NARROW, _ALIASED = 0.2, 0.55, 0.07


class Projection(Operator):
    """The Radon transform R of so many lanes."""

    def __init__(self, projector: Projector, lanes: int) -> None:
        self._projector, geometry = projector, projector.geometry
        self.input_shape = geometry.rows, geometry.columns, len(geometry.slices_among(lanes))
        self.output_shape = geometry.views, geometry.bins, lanes

    def forward(self, source: np.ndarray, target: np.ndarray) -> None:
        self._projector.forward(source, target)

    def adjoint(self, source: np.ndarray, target: np.ndarray) -> None:
        self._projector.adjoint(source, target)

    def adjoint_within(self, radius: float, source: np.ndarray, target: np.ndarray) -> None:
        self._projector.adjoint_within(radius + _MARGIN, source, target)

    def gain(self, frequency: np.ndarray) -> np.ndarray | None:
        """Return the root of about the largest eigenvalue of RᵀR at each frequency.

        A wave along one view has the length of its rays as its eigenvalue. Every other view adds as
        much, for as long as the wave does not average out along that view's rays.
        """
        geometry = self._projector.geometry
        if geometry.beam:
            return None
        theta, chord = geometry.theta, math.hypot(geometry.rows, geometry.columns)
        cycles = frequency[:, None] * chord / (2 * np.pi)
        probed = at_most(np.sort(theta % np.pi), _PROBED_VIEWS)
        overlaps = [(np.sinc(cycles * np.sin(angle - theta)) ** 2).sum(axis=1) for angle in probed]
        in_phase = _IN_PHASE_IF_NARROW if geometry.bins < chord else _IN_PHASE
        apart = np.maximum(cycles[:, 0] / view_density(theta.size, coverage(theta)), 1)
        views = np.maximum(np.max(overlaps, axis=0), 1 + _ALIASED + in_phase / apart)
        return np.sqrt(chord * views)[:, None]
