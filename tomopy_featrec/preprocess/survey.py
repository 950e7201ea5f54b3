"""A look at a few views of every row, from which the rows worth a closer look are chosen."""

from typing import NamedTuple

import numpy as np
import scipy

from ..machine.chunks import chunks, evenly_spaced
from ..machine.team import Team
from .chance import FEW_FRAMES
from .detector.lost_rays import Loss
from .reader import Reader
from .sinogram.air import detector_ends
from .sinogram.misfit import slopes
from .sinogram.noise import signal_and_noise_of_rows
from .sinogram.raw import WIDEST_GAP

_ROWS_AT_ONCE = 64  # a multiple of every binning
_FEWEST_COLUMNS = 3  # in which a sample can be told from noise
_MOST_DEAD = 0.25  # of a row's pixels; a row with more lies outside the beam
_FAINTEST = 0.1  # of the strongest rows' signal; below that lies what a drifting beam leaves in air
_CLEAR = 3  # times the noise; the static pattern of a broken row reaches about 2.3
_SPREAD = 1  # rows on each side of a film in which the detector's blur still shows it
_MOSTLY_SAMPLE = 0.75  # of a row's detail; with more noise, blurred noise could pass for it
_UNRELATED = 0.3  # the share of their detail in which neighbouring rows of one sample never differ


class Survey(NamedTuple):
    """What a few views show of each slice."""

    signal: np.ndarray  # the standard deviation along the detector, less the noise
    noise: np.ndarray
    at_ends: np.ndarray  # how far the detector's ends lie from their usual level, at the most
    is_hidden: np.ndarray  # whether no ray was measured
    difference: np.ndarray  # from the next row, as a share of their detail; NaN if either has none

    @classmethod
    def of(cls, reader: Reader, team: Team) -> "Survey":
        return reader.remembered(("survey",), lambda: _surveyed(reader, team))

    @property
    def occupied(self) -> np.ndarray:
        """The slices that show a sample, or all that were measured if none stands out."""
        return np.flatnonzero(occupied_rows(self.signal, self.noise) & ~self.is_hidden)

    def sample_rows(self, count: int) -> list[int]:
        return spread_over(self.occupied, count)

    @property
    def widest_row(self) -> int:
        """Where the sample comes nearest an end of the detector. The next row must agree."""
        at_ends = self.at_ends[self.occupied]
        return int(self.occupied[np.minimum(at_ends, np.roll(at_ends, -1)).argmax()])

    @property
    def parts(self) -> tuple[range, ...]:
        """The runs of slices between hidden ones that are too many to be bridged."""
        rows = np.flatnonzero(~self.is_hidden)
        runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > WIDEST_GAP + 1))
        return tuple(range(run[0], run[-1] + 1) for run in runs)

    @property
    def is_one_sample(self) -> bool:
        """Whether the rows resemble their neighbours, as unrelated sinograms do not."""
        pairs = self.occupied[:-1][np.diff(self.occupied) == 1]
        is_clear = np.isfinite(self.difference)
        compared = max(is_clear.sum(), pairs.size / 2)  # in noise, a few pairs are clear by chance
        return not np.sum(self.difference > _UNRELATED) > compared / 2


def spread_over(rows: np.ndarray, count: int) -> list[int]:
    """Return up to so many of these rows, spread evenly."""
    return rows[evenly_spaced(rows.size, count)].tolist()


def occupied_rows(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Mark the rows with a fair share of the strongest signal, or all if none has any.

    One row that stands out may be broken, or a dense film in a faint sample, and so does not set
    the standard. If no rows apart from it stand clear of their noise, though, it is the sample.
    """
    strongest, is_clear = scipy.ndimage.median_filter(signal, 3).max(), signal > _CLEAR * noise
    is_beside_peak = abs(np.arange(signal.size) - signal.argmax()) <= _SPREAD
    if not scipy.ndimage.median_filter(is_clear & ~is_beside_peak, 3).any():
        strongest = signal[is_clear].max(initial=strongest) or signal.max()
    return signal >= _FAINTEST * strongest


def _surveyed(reader: Reader, team: Team) -> Survey:
    source = reader.source
    views = slice(None, None, -(-len(source.scan.theta) // FEW_FRAMES))

    def of_slices(slices: range) -> np.ndarray:
        rows = source.detector_rows(slices)
        tomo, losses = reader.frames(rows, views)
        if tomo.shape[2] < _FEWEST_COLUMNS:
            tomo = np.zeros((*tomo.shape[:2], _FEWEST_COLUMNS))
        signal, noise = signal_and_noise_of_rows(tomo)
        # Outside the beam, filling in the many dead pixels turns noise into structure.
        signal *= np.median(((losses >= Loss.DEAD) & (losses <= Loss.GAP)).mean(2), 0) < _MOST_DEAD
        ends, is_lost = detector_ends(tomo).mean(axis=3), losses >= Loss.DEAD
        is_dead = (is_lost | ~source.read_mask(rows, views)).all((0, 2)) & is_lost.any((0, 2))
        by_row = signal, noise, ends.max((0, 1)), -ends.min((0, 1)), is_dead, source.hides(rows)
        return np.reshape([*by_row, _differences(tomo)], (7, len(slices), -1)).max(axis=2)

    blocks = chunks(source.slices, _ROWS_AT_ONCE // source.factor)
    signal, noise, high, low, is_dead, is_masked, difference = np.hstack(
        team.map(of_slices, blocks)
    )
    if is_masked.all():
        raise ValueError("mask excludes every ray. True marks the rays to use.")
    is_hidden = (is_masked + is_dead) > 0
    if is_hidden.all():  # the beam was off in these views, and the others may be sound
        is_hidden = is_masked > 0
    at_ends = np.maximum(high - np.median(high), low - np.median(low))
    return Survey(signal * ~is_hidden, noise, at_ends, is_hidden, difference)


def _differences(tomo: np.ndarray) -> np.ndarray:
    """Return by what share of their detail each row differs from the next, and NaN for the last.

    Only what moves from view to view counts. Products of neighbouring columns leave out the noise.
    """
    moving = tomo - tomo.mean(axis=0)
    even, odd = (slopes(moving[..., first : tomo.shape[2] // 2 * 2 : 2]) for first in (0, 1))

    def detail(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("vrc,vrc->r", first, second, dtype=float)

    own, apart = detail(even, odd), detail(np.diff(even, axis=1), np.diff(odd, axis=1))
    is_clear = own > _MOSTLY_SAMPLE * detail(even, even)
    both = np.where(is_clear[1:] & is_clear[:-1], own[1:] + own[:-1], np.nan)
    return np.append(apart / both, np.nan)
