"""The rotation axis along all rows of a scan."""

import logging
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..faults.screening import mended_views
from ..prepare import Axis, find_axis
from ..prepare.alignment import find_shifts
from ..sinogram.fit import SURE_PULL
from ..sinogram.thinning import spread
from .feed import Block, Feed
from .verdict import complaint_about, fits_by_row, trials_of

_SAMPLES = 7
_SLICES_PER_SAMPLE = 4
_SMALLEST_TILT = 0.3  # pixels between the outermost samples
_PLAIN_TILT, _PLAIN_SCATTERS = 3, 15  # it then needs no solve, which a wedge keeps from pulling

log = logging.getLogger(__name__)


class AxisLine(NamedTuple):
    """``center`` at the detector's first and last row, in unbinned pixels."""

    top: float
    bottom: float

    @classmethod
    def given(cls, center: float | Sequence[float], feed: Feed) -> "AxisLine":
        values, columns = np.ravel(center).astype(float), feed.saved_shape[2]
        if values.size not in (1, 2) or not ((values > 0) & (values < columns)).all():
            raise ValueError(
                f"--rotation-axis takes one or two values between 0 and {columns}, not "
                f"{' '.join(f'{value:g}' for value in values)}; leave it out to have it found"
            )
        return cls(float(values[0]), float(values[-1]))

    def centers(self, feed: Feed, slices: range) -> np.ndarray:
        """Return ``center`` for each of these slices, in binned pixels."""
        share = _depth(feed, np.array(slices))
        return (self.top + share * (self.bottom - self.top)) / feed.factor

    def __str__(self) -> str:
        if self.top == self.bottom:
            return f"{self.top:.2f}"
        return f"{self.top:.2f} {self.bottom:.2f} (tilted: at the first and the last row)"


class Verdict(NamedTuple):
    """The axis, whether the user or the data settle it, and why the views do not fit it."""

    axis: AxisLine
    is_settled: bool
    complaint: str | None


def choose_axis(center: float | Sequence[float] | None, feed: Feed) -> AxisLine:
    """Return the axis that the user gave, or else the one that the data show, and judge it."""
    axis, is_settled, complaint = judge_axis(center, feed)
    if complaint:
        warnings.warn(complaint, stacklevel=3)
    if not is_settled:
        raise ValueError(
            f"the data cannot tell where the rotation axis is (the best guess is {axis}); "
            "look for it with `featrec try --vary axis`, then give --rotation-axis"
        )
    if center is None:
        log.info("%s the rotation axis at %s", "guessing" if complaint else "found", axis)
    return axis


def judge_axis(center: float | Sequence[float] | None, feed: Feed) -> Verdict:
    """Return the verdict on a scan. If it is to be aligned, this sets the feed's shifts."""
    axis, is_settled = None if center is None else AxisLine.given(center, feed), True
    if feed.preparation.align:
        axis = _aligned_about(axis, feed)
    elif axis is None:
        axis, is_settled = find_axis_line(feed)
    return Verdict(
        axis, is_settled, complaint_about(feed, axis.centers(feed, range(len(feed.rows))))
    )


def _aligned_about(given: AxisLine | None, feed: Feed) -> AxisLine:
    def read(slices: range) -> tuple[np.ndarray, np.ndarray]:
        block = feed.read(slices)
        return block.tomo, block.measured

    center = np.mean(given) / feed.factor if given else feed.columns / 2
    shifts = find_shifts(read, len(feed.rows), feed.scan.theta, center, feed.cores)
    if given is None:  # the axis is where the views have to move the least
        center = round((center + shifts[:, 1].mean()) * feed.factor, 2) / feed.factor
        shifts[:, 1] -= center - feed.columns / 2
    feed.shifts = shifts
    log.info(
        "aligned the views, which were %.2f pixels off along the axis and %.2f across (rms)",
        *feed.factor * shifts.std(axis=0),
    )
    if given:
        return given
    found, is_settled = find_axis_line(feed)
    is_tilted = is_settled and found.top != found.bottom
    return found if is_tilted else AxisLine(*[float(center * feed.factor)] * 2)


def find_axis_line(feed: Feed) -> tuple[AxisLine, bool]:
    """Fit the axis to a few sample rows, and say whether they fix it to about a pixel."""
    occupied = feed.occupied
    height = min(_SLICES_PER_SAMPLE, max(1, occupied.size // _SAMPLES))
    tops = occupied[spread(occupied.size - height + 1, _SAMPLES)]
    samples = [range(top, top + height) for top in tops]
    found = [_find_in(feed, feed.read(sample)) for sample in samples]
    center, error = np.array(found).T
    depth = _depth(feed, np.mean(samples, axis=1))
    telling = np.isfinite(error) & (error <= max(1, 3 * error.min()))
    if not telling.any():
        guess = round(float(np.median(center)) * feed.factor, 2)
        return AxisLine(guess, guess), False
    center, error, depth = center[telling], error[telling], depth[telling]

    slope, is_plain = _tilt(depth, center, error)
    outermost = _depth(feed, np.array([0, len(feed.rows) - 1]))
    reached = np.median(center - slope * depth) + slope * outermost
    if reached.min() <= 0 or reached.max() >= feed.columns:
        slope = 0.0  # The drift across a thin sample cannot be followed that far.
    if slope and not (is_plain or _tilt_fits(feed, slope, depth, center)):
        slope = 0.0
    level = center - slope * depth
    scatter = 1.5 * np.median(abs(level - np.median(level)))
    overall = Axis(np.median(level), max(np.median(error), scatter) / np.sqrt(level.size))
    ends = (overall.center + np.array([0, slope])) * feed.factor
    return AxisLine(*ends.round(2).tolist()), overall.reliable and scatter < 3


def _tilt(depth: np.ndarray, center: np.ndarray, error: np.ndarray) -> tuple[float, bool]:
    """Return the drift from the first row to the last or 0, and whether it is beyond doubt."""
    from scipy.stats import siegelslopes

    if depth.size < 3:
        return 0.0, False
    slope, top = siegelslopes(center, depth)
    scatter = max(np.median(error), 1.5 * np.median(abs(center - top - slope * depth)))
    drift = abs(slope) * np.ptp(depth)
    is_plain = depth.size >= _SAMPLES - 1 and drift > max(_PLAIN_TILT, _PLAIN_SCATTERS * scatter)
    return slope if drift > max(_SMALLEST_TILT, 4 * scatter) else 0.0, is_plain


def _tilt_fits(feed: Feed, slope: float, depth: np.ndarray, center: np.ndarray) -> bool:
    """Tell whether solves of the outer rows pull towards the tilt, and less once they have it."""
    rows = feed.occupied[spread(feed.occupied.size, _SAMPLES)][[0, -1]].tolist()
    tilted = np.median(center - slope * depth) + slope * _depth(feed, np.array(rows))

    def twist(centers: np.ndarray) -> float:
        pulls = [
            fit.pull for fit in fits_by_row(trials_of(feed, rows, centers), feed.cores).values()
        ]
        return float(np.sign(slope) * (pulls[-1] - pulls[0])) if pulls else 0.0

    upright = twist(np.full(2, tilted.mean()))
    return upright > SURE_PULL and abs(twist(tilted)) < upright


def _find_in(feed: Feed, block: Block) -> Axis:
    tomo, measured = block.tomo, block.measured
    seen = np.asarray(measured.any(axis=2))
    if feed.mends:  # row by row, as their mean would make spots faint
        rows = [
            mended_views(tomo[:, k], measured[:, k], block.theta, None)
            for k in range(tomo.shape[1])
        ]
        tomo, seen = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
    is_seen = seen.all(axis=1)
    mean = tomo[is_seen].mean(1, keepdims=True)
    block = block._replace(tomo=mean, theta=block.theta[is_seen], mask=None)
    axis = Axis(feed.columns / 2, np.inf)
    # Rebinning needs the axis, but depends on it so weakly that a second round is enough.
    for _ in range(2 if feed.preparation.fan_beam else 1):
        parallel = feed.to_parallel(block, np.array([axis.center]))
        is_whole = parallel.measured.all(axis=(1, 2))
        axis = find_axis(parallel.tomo[is_whole, 0], parallel.theta[is_whole])
    return axis


def _depth(feed: Feed, slices: np.ndarray) -> np.ndarray:
    """Return how far down the detector these slices lie, from 0 at its first row to 1."""
    rows = feed.rows
    middle = rows.start + rows.step * slices + (rows.step - 1) / 2
    return middle / max(1, feed.saved_shape[1] - 1)
