"""Whether angles that are meant to be radians are degrees, as far as the angles alone show it."""

import numpy as np

from ..._checks import warn

LIKE_DEGREES = "looks like degrees but is read as radians. If so, pass numpy.deg2rad(theta)"


def check_unit(theta: np.ndarray, only_if_round: bool = False) -> None:
    """Warn of degrees. Unless they are round numbers, only the views tell them from many turns."""
    span = float(np.ptp(theta))
    if span > 2 * np.pi + 0.5 and (not only_if_round or _are_round(np.asarray(theta, float))):
        warn(f"the range of theta is {span:.4g}, which {LIKE_DEGREES}")


def _are_round(theta: np.ndarray) -> bool:
    spans = np.ptp(theta) * np.array([1, theta.size / (theta.size - 1)])
    return bool(not (4 * theta % 1).any() or np.isclose(spans[:, None], [180, 360], 1e-4).any())
