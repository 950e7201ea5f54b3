"""Test objects made of ellipses, whose line integrals are known exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

__all__ = ["Ellipse", "half_turn", "image", "pebble", "porous", "sinogram"]

_SUBSAMPLES = 6  # points along each side of a pixel, whose mean stands for its integral


class Ellipse(NamedTuple):
    """An ellipse in pixels from the rotation axis, x to the right and y up.

    Its density at the relative radius r is ``density * (1 - r²) ** shading``: flat for a
    shading of 0, and fading smoothly towards the rim above that.
    """

    x: float
    y: float
    a: float
    b: float
    tilt: float = 0.0
    density: float = 1.0
    shading: float = 0.0


def half_turn(views: int, degrees: float = 180.0) -> np.ndarray:
    """Return evenly spaced angles in radians, without the end point."""
    return np.linspace(0.0, np.deg2rad(degrees), views, endpoint=False)


def sinogram(
    shapes: Sequence[Ellipse], theta: np.ndarray, columns: int, center: float | None = None
) -> np.ndarray:
    """Return the line integrals ``(views, columns)``, averaged over each detector pixel."""
    from scipy.special import beta

    position = _subsamples(columns) - (columns / 2 if center is None else center)
    angle = np.asarray(theta, float)[:, None]
    total = np.zeros((angle.size, position.size))
    for x, y, a, b, tilt, density, shading in shapes:
        half_width = np.hypot(a * np.cos(angle - tilt), b * np.sin(angle - tilt))
        offset = (position - x * np.cos(angle) - y * np.sin(angle)) / half_width
        profile = np.clip(1 - offset**2, 0, None) ** (shading + 0.5)
        total += density * beta(0.5, shading + 1) * a * b / half_width * profile
    return total.reshape(angle.size, columns, _SUBSAMPLES).mean(-1).astype(np.float32)


def image(shapes: Sequence[Ellipse], rows: int, columns: int | None = None) -> np.ndarray:
    """Return the slice itself, averaged over each pixel."""
    columns = columns or rows
    right, up = _subsamples(columns) - columns / 2, rows / 2 - _subsamples(rows)
    total = np.zeros((up.size, right.size), np.float32)
    for x, y, a, b, tilt, density, shading in shapes:
        near_x, near_y = abs(right - x) < max(a, b), abs(up - y) < max(a, b)
        local = (right[near_x] - x + 1j * (up[near_y, None] - y)) * np.exp(-1j * tilt)
        depth = 1 - (local.real / a) ** 2 - (local.imag / b) ** 2
        total[np.ix_(near_y, near_x)] += density * (depth > 0) * abs(depth) ** shading
    return total.reshape(rows, _SUBSAMPLES, columns, _SUBSAMPLES).mean((1, 3))


def pebble(size: int) -> list[Ellipse]:
    """Return the demo's object for a slice of this width: pores and grains, some of them faint."""
    unit = size / 200
    parts = [
        (0, 0, 86, 72, 0.3, 1.0),
        (-42, 14, 20, 12, 1.0, -1.0),
        (34, 32, 16, 16, 0.0, 0.8),
        (44, -18, 18, 8, 0.7, -1.0),
        (-4, -42, 22, 10, -0.2, 0.5),
        (-2, 2, 11, 11, 0.0, 0.2),
        (-10, 44, 9, 6, 0.4, -0.25),
        (-50, -30, 6, 6, 0.0, 1.0),
        (66, 12, 4, 4, 0.0, -1.0),
    ]
    return [Ellipse(x * unit, y * unit, a * unit, b * unit, t, d) for x, y, a, b, t, d in parts]


def porous(radius: float, pores: int, seed: int, contrasts: Sequence[float]) -> list[Ellipse]:
    """Return a disc with up to ``pores`` separate inclusions, placed at random."""
    rng = np.random.default_rng(seed)
    inclusions: list[Ellipse] = []
    for _ in range(50 * pores):
        a = radius * rng.uniform(0.03, 0.18)
        x, y = rng.uniform(-radius, radius, 2)
        gaps = [np.hypot(x - other.x, y - other.y) - other.a for other in inclusions]
        if len(inclusions) < pores and min([radius - np.hypot(x, y), *gaps]) > a + 2:
            b, tilt = a * rng.uniform(0.4, 1), rng.uniform(0, np.pi)
            inclusions.append(Ellipse(x, y, a, b, tilt, rng.choice(contrasts)))
    return [Ellipse(0, 0, radius, radius), *inclusions]


def _subsamples(pixels: int) -> np.ndarray:
    return (np.arange(pixels * _SUBSAMPLES) + 0.5) / _SUBSAMPLES
