"""How far each view is shifted, across the axis and along it. Views come in their angles' order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...machine.team import Team
from ...operators.plan import Tuning
from ...preprocess.chance import SIGNIFICANT
from ...preprocess.sinogram.misfit import sinusoid_basis, slopes
from ...preprocess.sinogram.noise import robust_std
from ..trial_solves import solutions_of, trial_batch
from .prediction import FAR_BETTER, Prediction, predict
from .trials import COARSE, Trial

# A heavy weight keeps the image from absorbing the shifts; a light one then sees finer detail.
_LAMS = np.geomspace(0.45, 0.1, 12)
_ITERATIONS = 16  # a rough image is enough to predict the views
_GAIN = 1.4  # makes up for the part of a shift that the image has absorbed
_LONGEST_STEP = 2.0  # pixels; beyond that, the linear estimate of a shift fails
_SETTLED = 0.015  # pixels, as the root mean square of a round's steps
_SHADOW = 0.03  # of a view's range, below which a drifting background would sway its centre
_LEAST_KEPT = 0.7  # of the views' slopes; views that have left the detector are easy to predict
_SLIP = 8  # standard deviations of the other steps from view to view
_FEWEST_ROWS = 8  # for a profile along the axis
_PROFILE_ROUNDS = 4  # of matching each view's profile to the mean one


def rough_shifts(trial: Trial) -> np.ndarray:
    """Return shifts across the axis that are good to a pixel or so, however large they are."""
    sinogram = trial.sinogram()
    if any(sinogram.estimates.air.truncated_ends):
        steps = slopes(trial.values)
        path = np.cumsum([0, *map(_lag, steps[1:], steps[:-1])])
        basis = sinusoid_basis(trial.theta)
        return path - basis @ np.linalg.lstsq(basis, path, None)[0]
    values = sinogram.values * np.sign(sinogram.values.sum())
    smooth = ndimage.uniform_filter1d(values, 5)
    shadow = smooth > np.maximum(_SHADOW * np.ptp(smooth, axis=1)[:, None], 2 * sinogram.noise)
    mass = values * ndimage.maximum_filter1d(shadow, 7)
    path = mass @ (np.arange(mass.shape[1]) + 0.5) / np.maximum(mass.sum(axis=1), 1e-30)
    return without_translation(path - trial.center, trial.theta)


def starting_shifts(trial: Trial) -> list[np.ndarray]:
    """Return the rough shifts and those of the axis alone. The better at predicting comes first."""
    starts = [rough_shifts(trial), axis_shifts(trial)]
    return sorted(starts, key=lambda shifts: loss_with(trial, shifts))


def loss_with(trial: Trial, shifts: np.ndarray) -> float:
    """Return the error on left-out views once these shifts are undone."""
    found = _prediction(trial.shifted_back(shifts), trial)
    return found.loss if found else np.inf


def axis_shifts(trial: Trial) -> np.ndarray:
    """Return one shift for all views, which moves the axis to the trial's centre if it is found."""
    return np.full(trial.theta.size, trial.recentred().center - trial.center, float)


def is_confirmed(aligned: Trial, unaligned: Trial) -> bool:
    """Tell whether aligned views predict each other far better, or well and about as well."""
    before, after = _prediction(unaligned, unaligned), _prediction(aligned, unaligned)
    if before is None or after is None:
        return False
    return after.cures(before) and FAR_BETTER * after.loss < before.loss


def _prediction(shifted: Trial, unshifted: Trial) -> Prediction | None:
    is_in_view = slopes(shifted.values).std() >= _LEAST_KEPT * slopes(unshifted.values).std()
    shifted = replace(shifted, estimates=unshifted.sinogram().estimates)
    return predict(shifted.small(*COARSE)) if is_in_view else None


def refined_shifts(
    trials: Sequence[Trial], shifts: np.ndarray, team: Team, rounds: int | None = None
) -> np.ndarray:
    """Move each view onto its prediction, round after round. All sinograms share the shifts."""
    for round_, lam in enumerate(_LAMS[:rounds]):
        sinograms = [trial.shifted_back(shifts).sinogram() for trial in trials]
        batch = trial_batch(sinograms, team, Tuning(lam=lam, num_iter=_ITERATIONS))
        fits = [(own.fit, own.sinogram.scale) for own in solutions_of(batch) if own.fit]
        if not fits:
            break
        weights = np.array([fit.shift_weights * scale**2 for fit, scale in fits]) + 1e-30
        step = np.average([np.nan_to_num(fit.shifts) for fit, _ in fits], 0, weights)
        step = without_translation(
            np.clip(_GAIN * step, -_LONGEST_STEP, _LONGEST_STEP), trials[0].theta
        )
        shifts = shifts + step
        if 2 * round_ >= len(_LAMS) and np.sqrt(np.mean(step**2)) < _SETTLED:
            break
    return shifts


def without_translation(shifts: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return the shifts less the part that would only move the sample within its slice."""
    design = sinusoid_basis(theta)
    return shifts - design[:, 1:] @ np.linalg.lstsq(design, shifts, None)[0][1:]


def with_whole_slips(shifts: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return shifts, in the order of time, that keep the sample still between sudden slips.

    The least shifts would spread a slip over all views, and so move the sample within its slice.
    """
    lasting, basis = ndimage.median_filter(shifts, 3, mode="nearest"), sinusoid_basis(theta)
    slips = np.flatnonzero(abs(np.diff(lasting)) > _SLIP * robust_std(np.diff(shifts)))
    if not slips.size:
        return shifts
    design = np.c_[basis, np.arange(shifts.size)[:, None] > slips]
    return np.asarray(shifts - basis[:, 1:] @ np.linalg.lstsq(design, lasting, None)[0][1:3])


def axial_shifts(masses: np.ndarray) -> np.ndarray:
    """Return each view's shift along the axis from its rows' sums, which rotation keeps."""
    views, rows = masses.shape
    if rows < _FEWEST_ROWS:
        return np.zeros(views)
    steps, row = ndimage.gaussian_filter1d(masses, 1, order=1, mode="nearest"), np.arange(rows)
    shifts = np.array([_lag(view, steps[views // 2]) for view in steps])
    for _ in range(_PROFILE_ROUNDS):
        shifts -= np.median(shifts)
        pairs = zip(steps, shifts, strict=True)
        moved = np.array(
            [np.interp(row + s, row[2:-2], view[2:-2], np.nan, np.nan) for view, s in pairs]
        )
        is_seen = np.isfinite(moved)
        usual = np.nansum(moved, axis=0) / np.maximum(is_seen.sum(axis=0), 1)
        errors, bend = np.nan_to_num(moved - usual), np.gradient(usual) * is_seen
        step = (errors * bend).sum(axis=1) / ((bend**2).sum(axis=1) + 1e-30)
        shifts -= np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    # A sample that is the same in all rows leaves only noise to match.
    smooth = ndimage.gaussian_filter1d(usual, 1)
    has_structure = np.ptp(smooth[2:-2]) > SIGNIFICANT * robust_std(errors[is_seen])
    return (shifts - np.median(shifts)) * has_structure


def _lag(values: np.ndarray, reference: np.ndarray) -> float:
    """Return by how much ``values`` lie to the right, up to a third of their length."""
    size = len(values)
    match = np.correlate(values - np.median(values), reference - np.median(reference), "full")
    first = size - 1 - size // 3
    peak = first + int(match[first : size + size // 3].argmax())
    before, top, after = match[peak - 1 : peak + 2]
    bend = before - 2 * top + after
    return (
        peak - size + 1 + (float(np.clip((before - after) / (2 * bend), -1, 1)) if bend < 0 else 0)
    )
