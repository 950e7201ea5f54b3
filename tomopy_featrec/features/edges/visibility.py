"""Which edges the views have measured: those to which some ray is tangent (Quinto, 1993)."""

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_angles
from .maps import checked_gradient

# Visibility falls from 1 to 0 between these two angles from an edge to the nearest ray.
_GRAZED = 5.0  # degrees; 18 evenly spaced views come this close to every edge
_MISSED = 13.0  # degrees
_FAINTEST = 0.02  # of a slice's largest gradient; the direction of a smaller one is only noise


def visibility(gradient: ArrayLike, theta: ArrayLike, lamino_angle: float = 0.0) -> np.ndarray:
    """Tell for each edge whether a view measured it, or the regularisation filled it in.

    Parameters
    ----------
    gradient : array
        Of a slice, a stack of slices or a volume, as for ``canny``.
    theta : array
        The views' angles in radians.
    lamino_angle : float
        As for ``reconstruct``. The gradient is then a volume's, and a surface whose normal lies
        within this angle of the axis is in the missing cone.

    Returns
    -------
    numpy.ndarray
        float32, shaped as one component: 1 where a ray runs within 5° of the edge, and 0 from 13°
        on. It is 0 too where there is next to no gradient.
    """
    field = checked_gradient(gradient, "visibility")
    angles, result = check_angles(theta), np.empty(field.shape[1:], np.float32)
    if lamino_angle and len(field) < 3:
        raise ValueError("lamino_angle needs the gradient of a volume. Compute it with ndim=3.")
    for index in np.ndindex(result.shape[:-2]):
        result[index] = seen_share(field[(slice(None), *index)], angles, lamino_angle)
    return result


def seen_share(gradient: np.ndarray, theta: np.ndarray, lean: float = 0.0) -> np.ndarray:
    """Return the visibility of one slice's gradient, which has two components or three."""
    if not theta.size:
        return np.zeros(gradient.shape[1:], np.float32)
    gradient = gradient.astype(float)
    length, in_plane = np.hypot.reduce(gradient), np.hypot(*gradient[-2:])
    # The normal's part along the ray of a view is level * sin(its azimuth - theta) - rise.
    azimuth, level = np.arctan2(-gradient[-2], gradient[-1]), in_plane * np.cos(lean)
    rise = gradient[0] * np.sin(lean)
    turn = np.arcsin(np.clip(rise / np.maximum(level, 1e-30), -1, 1))
    views, least = np.sort(theta % (2 * np.pi)), np.inf
    for grazing in (azimuth - turn, azimuth - np.pi + turn):
        after = np.searchsorted(views, grazing % (2 * np.pi))
        for nearest in (views[after - 1], views[after % views.size]):
            least = np.minimum(least, abs(level * np.sin(azimuth - nearest) - rise))
    miss = np.rad2deg(np.arcsin(np.clip(least / np.maximum(length, 1e-30), 0, 1)))
    share = np.cos(np.pi / 2 * np.clip((miss - _GRAZED) / (_MISSED - _GRAZED), 0, 1)) ** 2
    return (share.round(6) * (length > _FAINTEST * length.max(initial=0))).astype(np.float32)
