"""Pixel sizes, in micrometres."""

import logging
import math
import re

MICROMETRES_IN = {
    r"m|met(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e4,
    r"mm|millimet(er|re)s?": 1e3,
    r"[uµμ]m|\\u00b5m|microns?|micromet(er|re)s?": 1.0,
    r"nm|nanomet(er|re)s?": 1e-3,
    r"a|å|angstroms?": 1e-4,
}
_PLAUSIBLE = 1e-6, 2e4  # micrometres, from an electron microscope's pixel to a cargo scanner's
_SQUARE_TOLERANCE = 0.01  # relative difference of width and height that still counts as square

log = logging.getLogger(__name__)


def micrometres(value: float, unit: str) -> float | None:
    """Convert a pixel size. Return None for an unknown unit or a placeholder such as 0 or 1 m."""
    for pattern, factor in MICROMETRES_IN.items():
        if re.fullmatch(pattern, unit.strip().lower()):
            size = float(f"{value * factor:.7g}")
            return size if _PLAUSIBLE[0] <= size <= _PLAUSIBLE[1] else None
    return None


def square_pixel(width: float | None, height: float | None, name: object) -> float | None:
    """Return the pixel's width, or warn and return None if its height differs."""
    if width and height and not math.isclose(width, height, rel_tol=_SQUARE_TOLERANCE):
        log.warning(
            "%s has pixels of %g x %g um, but featrec takes them to be square; the result gets "
            "no scale unless you give --pixel-size",
            *(name, width, height),
        )
        return None
    return width


def given_size(given: float | str) -> float:
    """Return a user's number, which is in micrometres unless a unit follows it."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s]*)\s*", str(given))
    size = micrometres(float(match[1]), match[2] or "um") if match else None
    if size is None:
        raise ValueError(
            f"--pixel-size must be a length such as 0.65 (micrometres), 3.4nm or 0.2mm, from 1 pm "
            f"to 2 cm, not {given!r}"
        )
    return size
