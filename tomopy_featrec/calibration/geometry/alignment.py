"""Find the shift of each view in a scan, from a few bands of its rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ..._checks import check_angles
from ...angles import in_order
from ...machine.team import Team
from ...preprocess.faults.bad_views import are_blank
from ...preprocess.faults.screening import screen, screened_views
from ...preprocess.faults.zingers.in_frames import without_spikes
from ...preprocess.reader import Reader
from ...preprocess.shifting import shifted_back
from ...preprocess.sinogram.air import find_drift
from ...preprocess.sinogram.binning import binned
from ...preprocess.sinogram.gaps import fill_excluded
from ...preprocess.sinogram.misfit import sinusoid_basis
from ...preprocess.sinogram.noise import robust_std
from ...preprocess.sinogram.raw import RawSinogram
from .shifts import (
    axial_shifts,
    axis_shifts,
    is_confirmed,
    loss_with,
    refined_shifts,
    starting_shifts,
    with_whole_slips,
    without_translation,
)
from .trials import Trial, bands_of

_BLOCK = 16  # rows that are read at once
_COLUMNS = 384  # wider views are binned; their shifts still come to a fraction of a pixel
_FEWEST_VIEWS = 8  # with fewer, an image fits any shifts
NOT_CONFIRMED = (
    "the alignment failed: the shifts that it found do not predict left-out views any better, so "
    "the views keep their places. It needs a sample that stays in view, and enough views of it"
)


def find_shifts(reader: Reader, center: float, team: Team) -> tuple[np.ndarray, bool]:
    """Return the shifts ``(views, 2)`` that put the axis at ``center``, a few rows at a time.

    Return also whether left-out views confirm them. If not, they only move the axis.
    """
    rows, theta = len(reader.rows), check_angles(reader.source.scan.theta)

    def mended(some: range) -> tuple[np.ndarray, np.ndarray]:
        tomo, _, measured, _ = reader.lines(some)
        pairs = team.map(lambda k: _despiked(tomo[:, k], measured[:, k]), range(len(some)))
        return np.stack([row for row, _ in pairs], 1), np.stack([used for _, used in pairs], 1)

    blocks = (mended(range(rows)[top : top + _BLOCK]) for top in range(0, rows, _BLOCK))
    summaries = [(tomo.sum(axis=2), tomo.std(axis=2), used) for tomo, used in blocks]
    masses, contrast, is_used = map(np.hstack, zip(*summaries, strict=True))
    order = in_order(theta, is_used.mean(axis=1) >= 0.5)
    if order.size < _FEWEST_VIEWS:
        raise ValueError(f"aligning needs {_FEWEST_VIEWS} sound views, and there are {order.size}")
    shifts = np.zeros((theta.size, 2))
    shifts[order, 0] = axial_shifts(masses[order])
    bands = _bands(np.median(contrast[order], axis=0), shifts[:, 0])

    def trial(band: range, axial: np.ndarray) -> Trial:
        margin = int(abs(axial).max() + 0.5) + 2
        wider = range(rows)[max(0, band.start - margin) : band.stop + margin]
        tomo = shifted_back(mended(wider)[0], axial)[order]
        sinogram = tomo[:, band.start - wider.start : band.stop - wider.start].mean(axis=1)
        sinogram -= find_drift(sinogram, robust_std(np.diff(sinogram)))[:, None]
        factor = -(-sinogram.shape[1] // _COLUMNS)
        return Trial(binned(sinogram, factor), theta[order], center / factor, factor)

    trials, middle = [trial(band, shifts) for band in bands], len(bands) // 2
    unaligned = trial(bands[middle], 0 * shifts) if shifts.any() else trials[middle]
    still = axis_shifts(unaligned)
    baseline = unaligned.shifted_back(still)
    confirmed = (
        found
        for found, sound in _sideways_shifts(trials, team)
        if is_confirmed(
            trials[middle].shifted_back(found).with_views(sound), baseline.with_views(sound)
        )
    )
    # A truncated sample's rough shifts can be wrong in a smooth way, which refining keeps.
    tries = 2 if any(unaligned.sinogram().estimates.air.truncated_ends) else 1
    sideways = min(islice(confirmed, tries), key=partial(loss_with, trials[middle]), default=None)
    if sideways is None:
        return np.zeros_like(shifts) + np.array([0, still[0] * unaligned.factor]), False
    shifts[order, 1], in_time = sideways * unaligned.factor, np.sort(order)
    shifts[in_time, 1] = with_whole_slips(shifts[in_time, 1], theta[in_time])
    return shifts, True


def _despiked(values: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a sinogram without spikes, and its sound views.

    Views that jitter cannot be compared with their neighbours, so the sample's spikes go too.
    """
    views = without_spikes(fill_excluded(values, measured))
    return views, measured.any(axis=1) & ~are_blank(views)


def _sideways_shifts(trials: list[Trial], team: Team) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the shifts that come of each start, the likelier first, and which views are sound."""
    whole = replace(trials[0], values=np.mean([trial.values for trial in trials], axis=0))
    for shifts in starting_shifts(whole):
        roughly_aligned = RawSinogram(whole.shifted_back(shifts).values, whole.rays, whole.theta)
        _, sound = screened_views(roughly_aligned, screen(roughly_aligned))
        start = without_translation(shifts[sound], whole.theta[sound])
        refined = refined_shifts([trial.with_views(sound) for trial in trials], start, team)
        # The other views keep their rough shifts, about the same axis and place of the sample.
        design = sinusoid_basis(whole.theta)
        shifts += design @ np.linalg.lstsq(design[sound], refined - shifts[sound], None)[0]
        shifts[sound] = refined
        yield shifts, sound


def _bands(contrast: np.ndarray, axial: np.ndarray) -> list[range]:
    """Return bands of rows that show the sample, and that all views hold if there are such."""
    row = np.arange(contrast.size)
    is_held = (row + axial.min() > -0.5) & (row + axial.max() < contrast.size - 0.5)
    contrast = contrast * is_held if is_held.any() else contrast
    return bands_of(np.flatnonzero(contrast >= 0.25 * contrast.max()))
