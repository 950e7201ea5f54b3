"""What lies at the two ends of the detector: air, perhaps with an offset, or more of the sample."""

import numpy as np

_TOLERANCE = 0.03  # of the sinogram's range
_SPOT_PROOF = 9  # columns
_VIEWS_WITH_ONE_ODD = 24  # among so many, a sample that reaches the end does so in two


def read_borders(values: np.ndarray, noise: float) -> tuple[tuple[bool, bool], float | None]:
    """Return whether the sample overhangs the left and the right end, and the level of any air."""
    tolerance = _TOLERANCE * np.ptp(values)
    left, right = (_air_level(side, noise, tolerance) for side in (values, values[:, ::-1]))
    levels = [level for level in (left, right) if level is not None]
    return (left is None, right is None), float(np.mean(levels)) if levels else None


def _air_level(values: np.ndarray, noise: float, tolerance: float) -> float | None:
    """Return the level of the first columns, or None if they do not look like air."""
    views, columns = values.shape
    # Average only as the noise demands: the sample may begin in the second column.
    width = 3 if 5 * noise > tolerance and columns >= 32 else 1
    depth = min(max(3, columns // 40), (columns - width) // 2)
    outer, inner, innermost = (values[:, k * depth :][:, :width].mean(axis=1) for k in range(3))
    level, scatter = float(np.median(outer)), 5 * noise / np.sqrt(width)
    # A sample that reaches the end goes on inwards, as a spot does not.
    inwards = np.median(values[:, :_SPOT_PROOF], axis=1)
    is_off = np.minimum(abs(outer - level), 2 * abs(inwards - level)) > max(tolerance, scatter)
    if is_off.sum() > (views >= _VIEWS_WITH_ONE_ODD):
        return None
    # A centred cylinder looks the same in every view. Unlike an offset it slopes, and unlike a
    # stripe it goes on doing so.
    slope = min(abs((inner - outer).mean()), abs((innermost - outer).mean()) / 2)
    return None if min(abs(level), slope) > max(tolerance, 2 * scatter / np.sqrt(views)) else level
