"""A scan as a time series: its steps, and when each was taken."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import warn
from ..arguments.options import Options
from ..arguments.timesteps import why_steps_are_poor
from ..engine.windows import Series
from ..scans import Scan
from .selection import Selection


def series_of(selection: Selection, options: Options) -> Series | None:
    """Return how the options cut the chosen views into time steps, if they do."""
    series, preparation = Series.of(options, selection.theta.size), selection.preparation
    if series is None:
        return None
    if preparation.fan_beam:
        raise ValueError(
            "--fan-beam mixes views from different times, so it does not go with "
            "--views-per-timestep; take each step by itself, with --start-proj and --end-proj"
        )
    if preparation.align:
        raise ValueError(
            "--align would take the sample's own motion for a fault, so it does not go with "
            "--views-per-timestep; leave one of them out"
        )
    warn(why_steps_are_poor(series.counts, selection.theta))
    return series


def described(series: Series, scan: Scan) -> dict[str, Any]:
    """Return what is stored about the steps of a scan of the chosen views."""
    stored: dict[str, Any] = {"views": series.counts, "window": series.size}
    if (times := _times_of_views(scan)) is not None:
        steps = map(series.views_of, range(len(series.counts)))
        stored["seconds"] = [float(np.mean(times[views] - times[0])) for views in steps]
    return stored


def as_described(series: Series, stored: dict[str, Any]) -> Series:
    """Return the series in the windows of the run that is being resumed."""
    return replace(series, size=stored["window"])


def _times_of_views(scan: Scan) -> np.ndarray | None:
    """Take the frames' time stamps, or else their period, or else the speed of the stage."""
    stated = scan.acquisition
    if scan.times is not None:
        return scan.times
    if stated.period:
        return scan.projections.frames * stated.period
    if stated.speed:
        steps = np.diff(scan.theta)
        turned = steps * np.sign(np.median(steps))
        turned[turned < 0] %= 2 * np.pi  # the angles may begin again in each turn
        return np.rad2deg(np.append(0, turned.cumsum())) / stated.speed
    return None
