"""The options that cut a scan into a time series: ``views_per_timestep`` and ``timestep``."""

import re
from argparse import ArgumentTypeError
from typing import Any

import numpy as np

from ..._checks import whole_number
from ...angles import coverage
from ...io.scans.limits import MOST_FRAMES
from ...preprocess.sinogram.timesteps import usual_timestep

Counts = int | tuple[int, ...]
_SHORT_ARC = np.deg2rad(60)  # a step that covers less sees too few edges to tell what has moved


def counts_from_text(text: str) -> Counts:
    """Read ``10`` or ``150,10,10``, in which ``10x7`` stands for seven steps of ten views."""
    if text.strip().isdigit():
        return int(text)
    if not all(re.fullmatch(r"\s*\d+(x\d+)?\s*", part) for part in text.split(",")):
        raise ArgumentTypeError(
            f"give a count such as 10, or a list such as 150,10x7, not {text!r}"
        )
    parts = [part.partition("x") for part in text.split(",")]
    if sum(int(times or 1) for *_, times in parts) > MOST_FRAMES:
        raise ArgumentTypeError(f"{text!r} is beyond the limit of {MOST_FRAMES} time steps")
    return tuple(int(count) for count, _, times in parts for _ in range(int(times or 1)))


def checked_counts(name: str, value: Any) -> Counts:
    if isinstance(value, str) or np.ndim(value) == 0:
        return whole_number(name, value)
    if np.ndim(value) > 1 or len(value) == 0:
        raise ValueError(f"{name} must be a count, or a list with a count for each time step.")
    return tuple(whole_number(f"each count in {name}", count) for count in value)


def counts_of(given: Counts, views: int) -> tuple[int, ...]:
    """Return the number of views in each time step of a scan."""
    counts = (given,) * max(1, views // given) if isinstance(given, int) else given
    if sum(counts) > views:
        raise ValueError(
            f"views_per_timestep asks for {sum(counts)} views, but the scan has only {views}. Give "
            "the number of views in one time step, or a list with a count for each step."
        )
    return counts


def checked_timestep(timestep: int, steps: int) -> int:
    if timestep >= steps:
        raise ValueError(f"timestep must be from 0 to {steps - 1} for this series, not {timestep}.")
    return timestep


def why_steps_are_poor(counts: tuple[int, ...], theta: np.ndarray) -> str | None:
    """Return the warning for views that are left over, and for steps of a limited angle."""
    used, usual, reasons = sum(counts), usual_timestep(counts), []
    if left := theta.size - used:
        named = f"view {used} is" if left == 1 else f"views {used} to {theta.size - 1} are"
        reasons.append(
            f"{named} left over after the last time step, and not used; to keep what is left, "
            f"give views_per_timestep as a list of counts that add up to {theta.size}"
        )
    arc = coverage(theta[sum(counts[:usual]) :][: counts[usual]])
    if arc < min(_SHORT_ARC, coverage(theta) / 2):
        reasons.append(
            f"a time step covers only {np.rad2deg(arc):.0f} of 180 degrees, and at such a limited "
            "angle it cannot see most edges move; raise views_per_timestep to the views of half a "
            "turn, and keep the views in the order in which they were taken"
        )
    return "; also, ".join(reasons) or None
