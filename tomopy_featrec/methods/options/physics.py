"""The options that say how a scan was taken: its exposure, its phase contrast and its lean."""

import math
import numbers
import warnings
from typing import Any

import numpy as np

from ..._checks import number
from ...beams import MOST_LEAN

STEP, AUTO = "step", "auto"

WIDEST_EXPOSURE = math.pi / 4
# Exposures overlap only if the views were sorted after an interlaced scan. Degrees that are taken
# for radians overlap 57 times.
OVERLAPPING, _MOST_OVERLAP = 1.25, 10


def radians_of(degrees: str) -> float:
    return math.radians(float(degrees))


def degrees_or_step(text: str) -> float | str:
    return text if text == STEP else radians_of(text)


def checked_lean(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an angle in radians, not {value!r}.")
    if not abs(lean := float(value)) <= MOST_LEAN:
        raise ValueError(
            f"The axis may lean by {math.degrees(MOST_LEAN):g} degrees at the most, not by "
            f"{math.degrees(lean):.4g}. {name} is in radians, and --lamino-angle in degrees."
        )
    return lean


def length_or_auto(text: str) -> float | str:
    return text if text == AUTO else float(text)


def checked_exposure_angle(name: str, value: Any) -> float | str:
    """The sign does not count, so that ``theta[1] - theta[0]`` serves for either direction."""
    if isinstance(value, str):
        if value != STEP:
            raise ValueError(f"{name} must be an angle in radians or {STEP!r}, not {value!r}.")
        return value
    is_signed = isinstance(value, numbers.Real | np.ndarray) and not isinstance(value, bool)
    return number(name, abs(value) if is_signed else value, zero=True)


def checked_paganin(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        if value != AUTO:
            raise ValueError(f"{name} must be a length in pixels or {AUTO!r}, not {value!r}.")
        return value
    return number(name, value, zero=True)


def usual_step(theta: np.ndarray) -> float:
    """Return the angle between views that follow each other, or 0 if all are at the same."""
    steps = abs(np.diff(theta))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def exposure_of(given: float | str | None, theta: np.ndarray) -> float:
    """Return the exposure angle in radians, for views in the order in which they were taken."""
    step = usual_step(theta)
    angle = step if isinstance(given, str) else given or 0.0
    stated = f"An exposure angle of {math.degrees(angle):.4g} degrees ({angle:.4g} radians)"
    if angle > WIDEST_EXPOSURE or angle > _MOST_OVERLAP * step > 0:
        raise ValueError(
            f"{stated} cannot be right: the views are {math.degrees(step):.4g} degrees apart, and "
            "45 is the most in any case. exposure_angle is in radians, and --exposure-angle in "
            "degrees. Keep the views of an interlaced scan in the order in which they were taken."
        )
    if angle > OVERLAPPING * step > 0:
        warnings.warn(
            f"{stated} is more than the {math.degrees(step):.4g} degrees between views. That is "
            "right only if they were sorted after an interlaced scan.",
            stacklevel=4,
        )
    return angle
