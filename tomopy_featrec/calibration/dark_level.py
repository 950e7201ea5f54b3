"""The detector's offset in a scan without darks, from how its noise grows with the counts.

The variance of counts is in proportion to the light, and an offset adds counts but no noise. So the
variance would reach zero at the offset. The camera's own noise, a beam that hardens and the detail
of the sample all add variance behind the sample, and so can hide an offset but not fake one.
"""

import numpy as np

from ..io.scans.scan import Scan
from ..machine.chunks import evenly_spaced
from ..preprocess.chance import FEW_ROWS, MOST_VIEWS, OUTSTANDING, SIGNIFICANT
from ..preprocess.detector.fields import Fields
from ..preprocess.sinogram.noise import robust_std

_LEVELS = 12  # of the counts, at each of which the variance is measured
_ENOUGH = 2**20  # pixels, which give the offset to a percent of the beam


def dark_level(scan: Scan, fields: Fields) -> float:
    """Return the counts of a detector in the dark, or 0 unless they are beyond doubt."""
    views = scan.projections.take(slice(None, None, -(-len(scan.theta) // MOST_VIEWS)))
    count, rows, columns = views.shape
    height = max(2, min(rows // FEW_ROWS, _ENOUGH // (FEW_ROWS * count * columns)))
    bands = [
        slice(k * height, (k + 1) * height) for k in evenly_spaced(max(1, rows // height), FEW_ROWS)
    ]
    cells = [_levels_and_noise(views.read(own), fields.read(own, quickly=True)[0]) for own in bands]
    return _level_without_noise(*np.hstack(cells))


def _levels_and_noise(counts: np.ndarray, flat: np.ndarray | None) -> np.ndarray:
    """Return the mean counts of small cells, and a difference within each that leaves only noise.

    That across views cancels the noise of the flat, and the others cancel most of the sample.
    """
    level = np.asarray(counts, float)
    with np.errstate(all="ignore"):
        beam = np.ones(level.shape) * (1 if flat is None else flat)
        noise = level / beam
        for axis in (0, 1, 2, 2):
            if level.shape[axis] > 1:
                noise = np.diff(noise, axis=axis)
                level, beam = (_midway(own, axis) for own in (level, beam))
        both = np.array([level.ravel(), (noise * beam).ravel()])
    return both[:, np.isfinite(both).all(axis=0) & (both[0] > 0)]


def _midway(values: np.ndarray, axis: int) -> np.ndarray:
    return np.delete(values, -1, axis) + np.diff(values, axis=axis) / 2


def _level_without_noise(levels: np.ndarray, noise: np.ndarray) -> float:
    if levels.size < _LEVELS * MOST_VIEWS:
        return 0.0
    parts = np.array_split(np.argsort(levels), _LEVELS + 1)[:-1]  # the brightest hold the zingers
    counts = np.array([levels[part].mean() for part in parts])
    variance = np.array([_variance(noise[part]) for part in parts])
    if not variance.all() or not np.ptp(counts):
        return 0.0
    design = np.c_[np.ones(_LEVELS), counts] / variance[:, None]
    solver = np.linalg.pinv(design)
    intercept, gain = line = solver.sum(axis=1)
    # Neighbouring cells share their pixels, so chance gives about twice the variance of few.
    scatter = max(np.std(design @ line - 1, ddof=2), 2 * np.sqrt(2 / parts[0].size))
    level = -intercept / gain
    error = scatter * np.linalg.norm(solver[0] + level * solver[1]) / abs(gain)
    # Noise that is a fixed share of the counts, as in many simulations, is not that of photons.
    is_of_photons = gain > 0 and scatter < np.std(np.log(variance / counts**2)) / 2
    return float(level) if is_of_photons and SIGNIFICANT * error < level < counts[0] else 0.0


def _variance(noise: np.ndarray) -> float:
    """Leave out zingers and the sample's sharpest edges. A median would show the counts' steps."""
    return float(np.mean(noise[abs(noise) <= OUTSTANDING * robust_std(noise)] ** 2))
