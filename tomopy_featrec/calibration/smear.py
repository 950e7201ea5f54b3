"""Whether a scan that nobody has called a fly scan is one.

Its image is blurred along circles, the more so the further out. A sample can look like that too.
But only for a fly scan does the model of the smear gain far more in sharpness than it loses in
predicting left-out views. Those alone cannot tell: around a truncated sample, any smear helps them.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..methods.batch import Solution
from ..methods.edge.planning import sample_of
from ..methods.options.physics import WIDEST_EXPOSURE
from .geometry.prediction import FAR_BETTER, predict
from .geometry.trials import FINE, Trial, solved_trials
from .probe import CHECKED_ROWS, Probe

_TRIAL = 256, 96  # columns and views
_LEAST_SMEAR = 2.5  # pixels, where the sample has its detail; less does next to no harm
_LEAST_DETAIL = 0.03  # of the slopes' energy across circles; a smear does nothing to a round sample
# Fly scans of whole samples have a sharpness of 0.45 to 0.8, and the model raises it by 1.16 or
# more. These two spare most step scans the trials.
_BLURRED, _SHARPENED = 0.8, 1.12


def is_smeared(probe: Probe, step: float) -> bool:
    solved = probe.solved(probe.sample_rows(CHECKED_ROWS))
    if not (solved and 0 < step <= WIDEST_EXPOSURE / 2):  # fewer views predict nothing
        return False
    rated = sorted((*_sharpness(own), row) for row, own in solved.items())
    sharpness, radius, row = rated[len(rated) // 2]
    smear = step * radius * probe.source.columns / solved[row].sinogram.columns
    is_drowned = sample_of(solved[row].plan).relative_noise > 1  # little but an outline is left
    if sharpness > _BLURRED or smear < _LEAST_SMEAR or is_drowned:
        return False
    sharp = Trial.of(probe.sinogram(row).fullest_timestep(), *FINE)
    before, after = solved_trials([sharp, replace(sharp, exposure_angle=step)], probe.team)
    (old, had_detail), (new, has_detail) = _sharpness(before), _sharpness(after)
    gain = new / old if had_detail and has_detail else 1.0
    return gain > _SHARPENED and loss_of_smear(probe, step, row) < FAR_BETTER * gain


def loss_of_smear(probe: Probe, angle: float, row: int | None = None) -> float:
    """Return the loss on left-out views with this smear, over that without."""
    trial = Trial.of(probe.middle_sinogram() if row is None else probe.sinogram(row), *_TRIAL)
    smeared, sharp = probe.team.map(predict, [replace(trial, exposure_angle=angle), trial])
    return smeared.loss / sharp.loss if smeared and sharp and sharp.loss else 1.0


def _sharpness(solution: Solution) -> tuple[float, float]:
    """Return the curvature over the slope along circles, divided by the same across them.

    It is taken in the outer ring of the sample's detail, whose radius is returned too.
    """
    right, up = solution.plan.grid.coordinates
    radius = np.hypot(right, up) + 1e-9
    x, y = right / radius, -up / radius
    orders = (0, 1), (1, 0), (0, 2), (2, 0), (1, 1)
    dx, dy, dxx, dyy, dxy = (ndimage.gaussian_filter(solution.image, 1, own) for own in orders)
    along, across = (x * dy - y * dx) ** 2, (x * dx + y * dy) ** 2
    bend_across = x * x * dxx + y * y * dyy + 2 * x * y * dxy
    bend_along = dxx + dyy - bend_across
    is_seen = radius < solution.plan.geometry.radius - 2
    if along[is_seen].sum() <= _LEAST_DETAIL * across[is_seen].sum():
        return 1.0, 0.0
    usual = np.sqrt((radius**2 * along)[is_seen].sum() / along[is_seen].sum())
    share, ring = along / (along + across + 1e-30), is_seen & (radius > 0.8 * usual)
    # A round outline has no edge along a radius beside it to compare with, and so does not count.
    is_detail = ndimage.maximum_filter(along, 7) > 0.1 * across

    def bend(weights: np.ndarray, curvature: np.ndarray, slope: np.ndarray) -> float:
        return float((weights * curvature**2)[ring].sum() / ((weights * slope)[ring].sum() + 1e-30))

    ratio = bend(share, bend_along, along) / (
        bend((1 - share) * is_detail, bend_across, across) + 1e-30
    )
    return float(np.sqrt(ratio)), float(usual)
