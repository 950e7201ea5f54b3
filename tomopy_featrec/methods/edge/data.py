"""The data term: 1/2 |blur R f - y|², weighted along the detector."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import ndimage, special

from ...machine.lanes import lane_table
from ...machine.memory import aligned_zeros
from ...machine.packs import PACK
from ...projectors.base import Projector
from ...sinogram.filtering import projector_blur
from ...sinogram.slices import Sinogram
from ..batch import Batch
from . import constants as c
from .evidence import Evidence
from .merging import averaged, groups_of, mean_angles
from .weighting import blur_views, weigh_views

_PROBED_FREQUENCIES, _PROBED_VIEWS = np.geomspace(1e-3, np.pi, 40), 32


class EdgeData:
    """The views of a batch, and the weighted residual of an image.

    The weighting rises like a ramp where neighbouring views overlap, so that those scales converge
    together. Above that it is flat, as suits white noise.
    """

    def __init__(self, batch: Batch, evidence: Sequence[Evidence], signs: np.ndarray) -> None:
        """``signs`` turn each slice's density positive, or make a slice blank."""
        self._batch, first = batch, evidence[0]
        bins, slices = batch.geometry.bins, len(evidence)
        self._responses = cache(partial(_response, batch.geometry.theta))
        self.values = batch.stacked(lambda one: one.filtered(self.response, bins, 4))
        self.values *= signs
        self.trust = batch.stacked(
            lambda one: one.known_rays(bins, 2, with_air=True) * np.sqrt(one.ray_weights(bins))
        )
        self._softness = softness = np.array([one.softness for one in evidence])
        self._half = _discrete_gaussians(softness + c.DATA_BLUR, bins)
        across = _discrete_gaussians(softness[:1] * (batch.ndim == 3), min(slices, PACK))
        self._table = lane_table(across[:, 0], (slices,), 0, slices)
        size = max(PACK * bins, (bins + 2 * len(self._half)) * slices)
        self._spare = aligned_zeros((batch.team.size, size))
        pairs = zip(batch.sinograms, evidence, strict=True)
        doubts = np.array([_doubt_of_columns(*pair, bins) for pair in pairs], np.float32)
        self._striped, self._largest_stripe = np.moveaxis(doubts, 0, 2)
        self._latest_flat = c.LATEST_FLAT * (1 + first.wedge)  # unseen edges need the sharper W
        self._use(batch.projector, 2 * np.pi * first.views / max(first.coverage, np.pi / 3))

    def merged(self, smear: float) -> "EdgeData":
        """Return the term with views averaged as far as that smears the rim by so many pixels."""
        geometry, build = self._projector.geometry, self._batch.projector_for
        groups = groups_of(
            geometry.theta, max(self._batch.sinograms[0].columns, c.MERGED_COLUMNS) / 2, smear
        )
        if build is None or len(groups) > c.MERGED_SHARE * geometry.views:
            return self
        other = copy.copy(self)
        other.values, other.trust = averaged(self.values, self.trust, groups)
        projector = build(replace(geometry, angles=mean_angles(geometry.theta, groups)))
        other._use(projector, self.weight / max(map(len, groups)))
        return other

    def _use(self, projector: Projector, weight: float) -> None:
        """Set what depends on the views. ``weight`` is 2π times their number for each radian."""
        self._projector, geometry, slices = projector, projector.geometry, len(self._softness)
        self.weight = weight  # the curvature at a frequency of 1, where W is 1
        self._residual = aligned_zeros(self.values.shape, slices)
        per_column = weight / 2 / self._batch.sinograms[0].columns
        flat_from = min(
            self._latest_flat, math.hypot(c.FLAT_FROM, c.FLAT_FROM_PER_VIEW * per_column)
        )
        slow = c.SLOW_WEIGHT
        if self._batch.is_truncated:
            flat_from, slow = max(flat_from, c.CUT_FLAT_FROM), c.CUT_SLOW_WEIGHT
        decay = np.exp(-flat_from / np.array([1, c.SLOW_RATIO]))
        shares = np.array([1, slow]) / (1 + slow)
        self.step = c.STEP / self._curvature(decay, shares)
        self._decay, self._gain = decay.astype(np.float32), aligned_zeros((2, slices))
        self._gain[:] = np.outer(shares * (1 - decay) / (1 + decay), self.step)

        self._rays_in_column = np.maximum(self.trust.sum(0), 1)
        self._rays_in_view = np.maximum(self.trust.sum(1), 1)
        self._levels = aligned_zeros((geometry.views, slices))
        # A constant has views times columns as its curvature, and a difference of rows up to 4.
        is_compared = self._batch.is_truncated and self._batch.ndim == 3
        self._level_rate = is_compared * c.LEVEL_STEP / (4 * geometry.views * geometry.columns)

    def response(self, frequency: np.ndarray) -> np.ndarray:
        """Return the filter ``(views, frequencies)`` that gives the data the model's blur."""
        return self._responses(frequency.size, frequency[-1])

    def residual(self, image: np.ndarray) -> np.ndarray:
        """Return the predicted views less the data, in an array that the next call overwrites."""
        self._projector.forward(image, self._residual)
        self._blur()
        self._residual -= self.values
        if self._striped.any():
            self._forgive_stripes()
        return self._residual

    def slope(self, image: np.ndarray, out: np.ndarray) -> None:
        """Write the step times the data term's gradient at ``image`` into ``out``."""
        residual, weighting = self.residual(image), (self.trust, self._decay, self._gain)
        if self._level_rate:
            self._level_slopes(residual)
        self._batch.team.share(
            weigh_views, len(residual), residual, *weighting, self._levels, scratch=self._spare
        )
        self._blur()
        self._projector.adjoint(residual, out)

    def _forgive_stripes(self) -> None:
        """Take from the residual the share of its narrow stripes that is likely the detector's."""
        mean = np.einsum("vbs,vbs->bs", self._residual, self.trust) / self._rays_in_column
        mean -= ndimage.gaussian_filter1d(mean, c.STRIPE_WIDTH, axis=0)
        self._residual -= np.clip(self._striped * mean, -self._largest_stripe, self._largest_stripe)

    def _level_slopes(self, residual: np.ndarray) -> None:
        """Compare the levels of neighbouring rows: without air, only they show a flat surface."""
        rays = self._rays_in_view
        means = np.einsum("vbs,vbs->vs", residual, self.trust) / rays
        steps = np.diff(means) * np.minimum(rays[:, 1:], rays[:, :-1]) * self._level_rate
        self._levels[:] = -np.diff(steps, prepend=0, append=0) / rays

    def _blur(self) -> None:
        blur = self._residual, self._half, self._table
        self._batch.team.share(blur_views, len(self._residual), *blur, scratch=self._spare)

    def _curvature(self, decay: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return about the Hessian's largest eigenvalue, for each slice.

        A wave along one view has the length of its rays as its eigenvalue of RᵀR. Every other view
        adds as much, for as long as the wave does not average out along that view's rays.
        """
        geometry, frequency = self._projector.geometry, _PROBED_FREQUENCIES[:, None]
        theta, chord = geometry.theta, math.hypot(geometry.rows, geometry.columns)
        probed = np.sort(theta % np.pi)[:: math.ceil(theta.size / _PROBED_VIEWS)]
        turns = (frequency * chord * np.sin(one - theta) / (2 * np.pi) for one in probed)
        overlap = chord * np.max([(np.sinc(one) ** 2).sum(1) for one in turns], axis=0)
        # Where neighbouring views just part, their waves can add up in phase instead.
        in_phase = c.CUT_IN_PHASE if self._batch.is_truncated else c.IN_PHASE
        apart = np.maximum(_PROBED_FREQUENCIES * chord / self.weight, 1)
        overlap = np.maximum(overlap, chord * (1 + c.ALIASED + in_phase / apart))
        passed = (1 - decay) ** 2 / (1 - 2 * decay * np.cos(frequency) + decay**2)
        blur = np.exp(2 * (self._softness + c.DATA_BLUR) * (np.cos(frequency) - 1))
        return ((overlap * ((1 - passed) @ shares))[:, None] * blur).max(0)


def _response(theta: np.ndarray, count: int, highest: float) -> np.ndarray:
    frequency = np.linspace(0, highest, count)
    lost = 1 - projector_blur(theta, frequency)
    return (1 - c.PROJECTOR_BLUR * lost) * np.exp(c.DATA_BLUR * (np.cos(frequency) - 1))


def _doubt_of_columns(sinogram: Sinogram, evidence: Evidence, bins: int) -> np.ndarray:
    """Return the share of each column's mean error that may be a stripe, and the most that can."""
    known = sinogram.faults.stripes if sinogram.faults else np.zeros(sinogram.columns)
    place = np.arange(bins) + sinogram.center - bins / 2
    corrected = np.interp(place, np.arange(known.size), abs(known) / sinogram.scale, 0, 0)
    spread = np.hypot(sinogram.stripe_spread, c.CORRECTED_DOUBT * corrected)
    chance = np.hypot(evidence.noise, c.STRIPE_FLOOR) * evidence.contrast
    return np.array([spread**2 / (spread**2 + chance**2), c.LARGEST_STRIPE * spread])


def _discrete_gaussians(variances: np.ndarray, size: int) -> np.ndarray:
    """Return the centre and one side ``(taps, variances)``. Each ends where it alone would."""
    radii = np.minimum(np.ceil(3.5 * np.sqrt(variances)), size)
    distance = np.arange(int(radii.max()) + 1)[:, None]
    taps = special.ive(distance, variances) * (distance <= radii)
    half = aligned_zeros(taps.shape)
    half[:] = taps / (2 * taps.cumsum(0)[-1] - taps[0])
    return half
