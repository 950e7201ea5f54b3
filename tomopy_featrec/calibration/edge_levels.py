"""The usual edge of a sample and the errors beside it, which all slices' thresholds share."""

import numpy as np
from scipy import ndimage

from ..features.catalog import DEFAULT_SIGMA
from ..features.edges.detectors import Canny
from ..features.edges.thresholds import UsualEdge
from ..methods.batch import Solution
from ..methods.edge.planning import sample_of
from .probe import CHECKED_ROWS, Probe


def usual_edge(probe: Probe) -> UsualEdge | None:
    """Return steps in the density, from the trial solves, or None if those show no sample."""
    solved = probe.solved(probe.sample_rows(CHECKED_ROWS)).values()
    table = [_levels(own, probe.source.columns) for own in solved]
    return UsualEdge.of(np.array(table)) if table else None


def _levels(solution: Solution, columns: int) -> np.ndarray:
    sinogram, detector = solution.sinogram, Canny()
    margins = (np.array(solution.image.shape) - sinogram.columns) // 2
    image = solution.image[tuple(slice(own, own + sinogram.columns) for own in margins)]
    gradient = [ndimage.gaussian_filter(image, DEFAULT_SIGMA, order) for order in ((1, 0), (0, 1))]
    levels = detector.levels(np.array(gradient)[:, None])
    # A trial's pixels are wider than the scan's, and its density is higher by as much.
    unit = sinogram.scale * sinogram.columns / columns / detector.strength_of_step(DEFAULT_SIGMA)
    return np.array(levels._replace(edge=levels.edge * unit, errors=levels.errors * unit))


def has_one_sign(probe: Probe) -> bool:
    solved = probe.solved(probe.sample_rows(CHECKED_ROWS)).values()
    strongest = max(solved, key=lambda own: own.sinogram.scale, default=None)
    return bool(strongest and sample_of(strongest.plan).sign)
