"""What lies at the two ends of the detector: air, perhaps with an offset, or more of the sample."""

import numpy as np

_TOLERANCE = 0.03  # of the sinogram's range


def read_borders(values: np.ndarray, noise: float) -> tuple[tuple[bool, bool], float]:
    """Return whether the sample overhangs the left and the right end, and the level of air."""
    width = max(1, min(3, values.shape[1] // 16))
    depth = max(width, values.shape[1] // 40)
    scatter = 5 * noise / np.sqrt(width)
    tolerance = _TOLERANCE * np.ptp(values)
    overhangs, levels = [], []
    for side in (values, values[:, ::-1]):
        outer = side[:, :width].mean(axis=1)
        level = float(np.median(outer))
        varies = abs(outer - level).max() > max(tolerance, scatter)
        # A centred cylinder looks the same in every view; unlike an offset, it slopes.
        slope = abs((side[:, depth : depth + width].mean(axis=1) - outer).mean())
        least = max(tolerance, 2 * scatter / np.sqrt(len(values)))
        overhangs.append(bool(varies or min(abs(level), slope) > least))
        if not overhangs[-1]:
            levels.append(level)
    return (overhangs[0], overhangs[1]), float(np.mean(levels)) if levels else 0.0
