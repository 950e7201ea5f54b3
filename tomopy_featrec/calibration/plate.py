"""Between which heights a plate lies. Only those slices are then solved, on a wide grid."""

import math
from dataclasses import replace

import numpy as np
import scipy

from ..machine.team import Team
from ..preprocess.reader import Reader
from .data import VolumeEstimates
from .grid import LEAST_REACH
from .small_scan import Setup, SmallScan
from .trial_solves import solutions_of

COARSE_COLUMNS, FINE_COLUMNS = 40, 128
_MOST_REACH = 3.0
_FAINTEST = 0.1  # of the steepest slope within any slice; the missing cone leaves less in air
_MARGIN = 2.5  # slices of the trial


def with_extent(known: VolumeEstimates, reader: Reader, team: Team) -> VolumeEstimates:
    """Add the heights of a plate, and how far the rays run within it."""
    if not (reader.beam and reader.beam.rays(reader.theta).leans):
        return known
    small = SmallScan.of(reader, COARSE_COLUMNS, team)
    found = about_plate(small, small.given)
    if small.factor > FINE_COLUMNS / COARSE_COLUMNS:
        found = about_plate(SmallScan.of(reader, FINE_COLUMNS, team), found)
    return replace(known, heights=found.heights, reach=known.reach and found.reach)


def within_detector(small: SmallScan, setup: Setup) -> Setup:
    """Return the setup for a plate that may lie anywhere in front of the detector."""
    if not setup.beam.rays(small.theta).leans:
        return setup
    half = small.tomo.shape[1] * small.factor / 2
    return setup._replace(heights=(-half, half), reach=_reach(small, setup, None))


def about_plate(small: SmallScan, setup: Setup) -> Setup:
    """Return the setup with the heights of the slices that show any edge.

    If those reach the detector's top or bottom, the sample is no plate, and may go on beyond them.
    """
    tried = setup if setup.heights else within_detector(small, setup)
    if not tried.heights:
        return setup
    batch = small.batch(tried)
    solutions, radius = solutions_of(batch), batch.plans[0].geometry.radius_in_voxels
    is_seen = np.hypot(*batch.grid.coordinates) <= radius
    slopes = np.array(
        [
            scipy.ndimage.gaussian_gradient_magnitude(solutions[lane].image, 0.7)[is_seen].max()
            for lane in batch.slices
        ]
    )
    first, last = np.flatnonzero(slopes >= _FAINTEST * slopes.max())[[0, -1]]
    if first == 0 or last == len(slopes) - 1:
        return setup._replace(reach=tried.reach)
    lowest = batch.grid.first_height + batch.slices.start
    low, high = (lowest + np.array([first - _MARGIN, last + _MARGIN])) * small.factor
    return setup._replace(heights=(low, high), reach=_reach(small, setup, (low, high)))


def _reach(small: SmallScan, setup: Setup, heights: tuple[float, float] | None) -> float:
    """Return how far the rays that pass through the field of view run within these heights."""
    rays, (_, rows, columns) = setup.beam.rays(small.theta), small.tomo.shape
    (width, height), lean = rays.pixel_sizes() * small.factor / 2, abs(rays.lean)
    furthest = (rows * height + max(np.abs(heights or [0])) * math.cos(lean)) / math.sin(lean)
    if heights:
        furthest = min(furthest, columns * width + (heights[1] - heights[0]) / math.tan(lean))
    return float(np.clip(math.hypot(1, furthest / (columns * width)), LEAST_REACH, _MOST_REACH))
