"""The rotation axis along all rows of a scan."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..prepare import Axis, find_axis
from .feed import Block, Feed, spread

_SAMPLES = 7
_SLICES_PER_SAMPLE = 4
_SMALLEST_TILT = 0.3  # pixels between the outermost samples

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


def choose_axis(center: float | Sequence[float] | None, feed: Feed) -> AxisLine:
    """Return the axis that the user gave, or else the one that the data show."""
    if center is not None:
        return AxisLine.given(center, feed)
    line, reliable = find_axis_line(feed)
    if not reliable:
        raise ValueError(
            f"the data cannot tell where the rotation axis is (the best guess is {line}); "
            "look for it with `featrec try --vary axis`, then give --rotation-axis"
        )
    log.info("found the rotation axis at %s", line)
    return line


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

    slope = _tilt(depth, center, error)
    outermost = _depth(feed, np.array([0, len(feed.rows) - 1]))
    reached = np.median(center - slope * depth) + slope * outermost
    if reached.min() <= 0 or reached.max() >= feed.columns:
        slope = 0.0  # The drift across a thin sample cannot be followed that far.
    level = center - slope * depth
    scatter = 1.5 * np.median(abs(level - np.median(level)))
    overall = Axis(np.median(level), max(np.median(error), scatter) / np.sqrt(level.size))
    ends = (overall.center + np.array([0, slope])) * feed.factor
    return AxisLine(*ends.round(2).tolist()), overall.reliable and scatter < 3


def _tilt(depth: np.ndarray, center: np.ndarray, error: np.ndarray) -> float:
    """Return the drift from the first row to the last, or 0 if noise could explain it."""
    from scipy.stats import siegelslopes

    if depth.size < 3:
        return 0.0
    slope, top = siegelslopes(center, depth)
    scatter = max(np.median(error), 1.5 * np.median(abs(center - top - slope * depth)))
    return slope if abs(slope) * np.ptp(depth) > max(_SMALLEST_TILT, 4 * scatter) else 0.0


def _find_in(feed: Feed, block: Block) -> Axis:
    seen = slice(None) if block.mask is None else np.any(block.mask, axis=2).all(1)
    mean = block.tomo[seen].mean(1, keepdims=True)
    block = block._replace(tomo=mean, theta=block.theta[seen], mask=None)
    axis = Axis(feed.columns / 2, np.inf)
    # Rebinning needs the axis, but depends on it so weakly that a second round is enough.
    for _ in range(2 if feed.preparation.fan_beam else 1):
        parallel = feed.to_parallel(block, np.array([axis.center]))
        axis = find_axis(parallel.tomo[:, 0], parallel.theta)
    return axis


def _depth(feed: Feed, slices: np.ndarray) -> np.ndarray:
    """Return how far down the detector these slices lie, from 0 at its first row to 1."""
    rows = feed.rows
    middle = rows.start + rows.step * slices + (rows.step - 1) / 2
    return middle / max(1, feed.saved_shape[1] - 1)
