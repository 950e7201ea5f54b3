"""How far each view is shifted, across the axis and along it. Views come in their angles' order."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from ..machine.team import Team
from ..methods.batch import Tuning
from ..methods.probe import fits_of
from ..sinogram.fit import orbit
from ..sinogram.noise import deviation
from .trials import Trial

# A heavy weight keeps the image from absorbing the shifts; a light one then sees finer detail.
_WEIGHTS = np.geomspace(0.45, 0.1, 12)
_ITERATIONS, _GAIN, _LONGEST_STEP = 16, 1.4, 2.0  # the gain makes up for what is absorbed
_SETTLED = 0.015  # pixels, as the root mean square of a round's steps
_SHADOW = 0.03  # of a view's range, below which a drifting background would sway its centre
_FEWEST_ROWS, _PROFILE_ROUNDS = 8, 4


def rough_shifts(trial: Trial) -> np.ndarray:
    """Return shifts across the axis that are good to a pixel or so, however large they are."""
    sinogram = trial.sinogram()
    if any(sinogram.overhangs):
        slopes = ndimage.gaussian_filter1d(trial.values, 2, order=1, mode="nearest")
        path = np.cumsum([0, *map(_lag, slopes[1:], slopes[:-1])])
        return path - orbit(trial.theta) @ np.linalg.lstsq(orbit(trial.theta), path, None)[0]
    values = sinogram.values * np.sign(sinogram.values.sum())
    smooth = ndimage.uniform_filter1d(values, 5)
    shadow = smooth > np.maximum(_SHADOW * np.ptp(smooth, axis=1)[:, None], 2 * sinogram.noise)
    mass = values * ndimage.maximum_filter1d(shadow, 7)
    path = mass @ (np.arange(mass.shape[1]) + 0.5) / np.maximum(mass.sum(axis=1), 1e-30)
    return without_travel(path - trial.center, trial.theta)


def refined_shifts(trials: Sequence[Trial], shifts: np.ndarray, team: Team) -> np.ndarray:
    """Move each view onto its prediction, round after round. All sinograms share the shifts."""
    for round_, weight in enumerate(_WEIGHTS):
        sinograms = [one.shifted_back(shifts).sinogram() for one in trials]
        found = fits_of(sinograms, Tuning(lam=weight, num_iter=_ITERATIONS), team)
        fits = [(fit, one.scale) for fit, one in zip(found, sinograms, strict=True) if fit]
        if not fits:
            break
        firmness = np.array([fit.firmness * scale**2 for fit, scale in fits]) + 1e-30
        step = np.average([np.nan_to_num(fit.shifts) for fit, _ in fits], 0, firmness)
        step = without_travel(np.clip(_GAIN * step, -_LONGEST_STEP, _LONGEST_STEP), trials[0].theta)
        shifts = shifts + step
        if 2 * round_ >= len(_WEIGHTS) and np.sqrt(np.mean(step**2)) < _SETTLED:
            break
    return shifts


def without_travel(shifts: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return the shifts less the part that would only move the sample within its slice."""
    design = orbit(theta)
    return shifts - design[:, 1:] @ np.linalg.lstsq(design, shifts, None)[0][1:]


def axial_shifts(masses: np.ndarray) -> np.ndarray:
    """Return each view's shift along the axis from ``(views, rows)``: a slice keeps its mass."""
    views, rows = masses.shape
    if rows < _FEWEST_ROWS:
        return np.zeros(views)
    slopes, row = ndimage.gaussian_filter1d(masses, 1, order=1, mode="nearest"), np.arange(rows)
    shifts = np.array([_lag(one, slopes[views // 2]) for one in slopes])
    for _ in range(_PROFILE_ROUNDS):
        shifts -= np.median(shifts)
        pairs = zip(slopes, shifts, strict=True)
        moved = np.array(
            [np.interp(row + s, row[2:-2], one[2:-2], np.nan, np.nan) for one, s in pairs]
        )
        is_seen = np.isfinite(moved)
        usual = np.nansum(moved, axis=0) / np.maximum(is_seen.sum(axis=0), 1)
        errors, bend = np.nan_to_num(moved - usual), np.gradient(usual) * is_seen
        shifts -= (errors * bend).sum(axis=1) / ((bend**2).sum(axis=1) + 1e-30)
    # A sample that is the same in all rows leaves only noise to match.
    smooth = ndimage.gaussian_filter1d(usual, 1)
    is_telling = np.ptp(smooth[2:-2]) > 3 * deviation(errors[is_seen])
    return (shifts - np.median(shifts)) * is_telling


def _lag(values: np.ndarray, reference: np.ndarray) -> float:
    """Return by how much ``values`` lie to the right, up to a third of their length."""
    size = len(values)
    match = signal.correlate(values - np.median(values), reference - np.median(reference))
    first = size - 1 - size // 3
    peak = first + int(match[first : size + size // 3].argmax())
    before, top, after = match[peak - 1 : peak + 2]
    bend = before - 2 * top + after
    return (
        peak - size + 1 + (float(np.clip((before - after) / (2 * bend), -1, 1)) if bend < 0 else 0)
    )
