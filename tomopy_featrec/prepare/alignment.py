"""Find and undo the shift of each view."""

from collections.abc import Callable
from contextlib import closing

import numpy as np
from scipy import ndimage

from ..arguments.arrays import check_stack
from ..faults.odd_views import are_blank, drifting_levels
from ..faults.screening import mended_views
from ..inspection.shifts import axial_shifts, refined_shifts, rough_shifts, without_travel
from ..inspection.trials import Trial
from ..machine.limits import usable_cores
from ..machine.team import Team
from ..sinogram.filtering import filter_views
from ..sinogram.fit import orbit
from ..sinogram.gaps import fill_excluded
from ..sinogram.noise import deviation
from ..sinogram.thinning import binned
from ..sinogram.views import in_order

SPLINE_REACH = 6  # rows beyond which a shifted one takes next to nothing from others
_BLOCK, _BANDS, _TALLEST_BAND = 16, 8, 4
_WIDEST_SPIKE, _SPIKE = 7, 4.0  # the window in pixels; times the usual step between two pixels
_COLUMNS, _FEWEST_VIEWS = 384, 8  # wider views are binned; their shifts still come to a fraction

# Returns the line integrals of some rows, and which rays were measured.
Reader = Callable[[range], tuple[np.ndarray, np.ndarray]]


def align(
    tomo: np.ndarray, theta: np.ndarray, center: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Find each view's shift, across the axis and along it, and undo it.

    A shift that would only move the whole sample cannot be seen, and stays.

    Parameters
    ----------
    tomo : ndarray
        Line integrals, ``(views, rows, columns)`` or one sinogram ``(views, columns)``.
    theta : ndarray
        Angles in radians, in any order.
    center : float, optional
        Where the rotation axis is to lie afterwards; the middle of the detector by default.

    Returns
    -------
    aligned : ndarray
        Float32, shaped as ``tomo``. What moves in from outside repeats the frame's border.
    shifts : ndarray
        ``(views, 2)``: how far down and how far to the right each view lay, in pixels.
    """
    stack = check_stack(tomo, theta, center, False, None)
    frames, measured = stack.values.swapaxes(0, 1), stack.measured.swapaxes(0, 1)
    if np.ptp(stack.centers):
        raise ValueError("center must be one number: all rows of a view move together.")

    def read(rows: range) -> tuple[np.ndarray, np.ndarray]:
        return frames[:, rows.start : rows.stop], measured[:, rows.start : rows.stop]

    shifts = find_shifts(read, frames.shape[1], stack.theta, stack.centers[0], usable_cores())
    return shifted_back(np.nan_to_num(frames), shifts).reshape(np.shape(tomo)), shifts


def find_shifts(
    read: Reader, rows: int, theta: np.ndarray, center: float, cores: int
) -> np.ndarray:
    """Return the shifts ``(views, 2)`` that put the axis at ``center``, a few rows at a time."""
    with closing(Team(cores)) as team:

        def mended(some: range) -> tuple[np.ndarray, np.ndarray]:
            tomo, measured = read(some)
            pairs = team.map(lambda k: _despiked(tomo[:, k], measured[:, k]), range(len(some)))
            return np.stack([one for one, _ in pairs], 1), np.stack([used for _, used in pairs], 1)

        blocks = (mended(range(rows)[top : top + _BLOCK]) for top in range(0, rows, _BLOCK))
        summaries = [(tomo.sum(axis=2), tomo.std(axis=2), used) for tomo, used in blocks]
        masses, contrast, is_used = map(np.hstack, zip(*summaries, strict=True))
        order = in_order(theta, is_used.mean(axis=1) >= 0.5)
        if order.size < _FEWEST_VIEWS:
            raise ValueError(
                f"aligning needs {_FEWEST_VIEWS} sound views, and there are {order.size}"
            )
        shifts = np.zeros((theta.size, 2))
        shifts[order, 0] = axial_shifts(masses[order])
        margin = int(abs(shifts).max() + 0.5)
        trials = []
        for band in _bands(np.median(contrast[order], axis=0), shifts[:, 0]):
            wider = range(rows)[max(0, band.start - margin - 2) : band.stop + margin + 2]
            tomo = shifted_back(mended(wider)[0], shifts)[order]
            sinogram = tomo[:, band.start - wider.start : band.stop - wider.start].mean(axis=1)
            sinogram -= drifting_levels(sinogram, deviation(np.diff(sinogram)))[:, None]
            factor = -(-sinogram.shape[1] // _COLUMNS)
            trials.append(Trial(binned(sinogram, factor), theta[order], center / factor, factor))
        shifts[order, 1] = _sideways_shifts(trials, team)
    return shifts


def shifted_back(tomo: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    moved = np.empty(tomo.shape, np.float32)
    for view, (down, right), out in zip(tomo, shifts, moved, strict=True):
        # A spline takes in only a few rows. Across, a Fourier shift keeps edges and noise intact.
        rows = ndimage.shift(view.astype(np.float32), (-down, 0), mode="nearest") if down else view
        out[:] = filter_views(rows, np.ones_like, right, view.shape[1], 4)
    return moved


def moved_mask(measured: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return which rays of ``shifted_back`` come from measured ones."""
    pairs = zip(measured.astype(np.uint8), np.rint(shifts), strict=True)
    return np.stack([ndimage.shift(view, -shift, order=0) for view, shift in pairs]) > 0


def _despiked(values: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a sinogram without spikes, and its sound views.

    Views that jitter cannot vouch for their neighbours, so real spikes go too, in all views alike.
    """
    views = fill_excluded(values, measured)
    median = ndimage.median_filter(views, (1, _WIDEST_SPIKE), mode="mirror")
    noise = deviation(np.diff(views))
    views = np.where(abs(views - median) > _SPIKE * noise, median, views)
    return views, measured.any(axis=1) & ~are_blank(views)


def _sideways_shifts(trials: list[Trial], team: Team) -> np.ndarray:
    whole = trials[0].but(values=np.mean([one.values for one in trials], axis=0))
    shifts, measured = rough_shifts(whole), np.ones(whole.values.shape, bool)
    _, sound = mended_views(whole.shifted_back(shifts).values, measured, whole.theta, None)
    trials = [one.but(values=one.values[sound], theta=one.theta[sound]) for one in trials]
    refined = refined_shifts(trials, without_travel(shifts[sound], whole.theta[sound]), team)
    # The other views keep their rough shifts, about the same axis and place of the sample.
    design = orbit(whole.theta)
    shifts += design @ np.linalg.lstsq(design[sound], refined - shifts[sound], None)[0]
    shifts[sound] = refined
    return shifts * whole.factor


def _bands(contrast: np.ndarray, axial: np.ndarray) -> list[range]:
    """Return bands of rows that show the sample, and that all views hold if there are such."""
    row = np.arange(contrast.size)
    is_held = (row + axial.min() > -0.5) & (row + axial.max() < contrast.size - 0.5)
    contrast = contrast * is_held if is_held.any() else contrast
    strong = np.flatnonzero(contrast >= 0.25 * contrast.max())
    height = int(np.clip(strong.size // _BANDS, 1, _TALLEST_BAND))
    tops = np.unique(np.linspace(0, strong.size - height, _BANDS).round().astype(int))
    return [range(strong[top], strong[top] + height) for top in tops]
