"""Which edges the views have measured: those to which some ray is tangent (Quinto, 1993)."""

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import check_angles
from .maps import checked_gradient

# Visibility falls from 1 to 0 between these two angles from an edge to the nearest ray.
_GRAZED = 5.0  # degrees; 18 evenly spaced views come this close to every edge
_MISSED = 13.0  # degrees
_FAINTEST = 0.02  # of a slice's largest gradient; the direction of a smaller one is only noise


def visibility(gradient: ArrayLike, theta: ArrayLike) -> np.ndarray:
    """Tell for each edge whether a view measured it, or the regularisation filled it in.

    Parameters
    ----------
    gradient : array
        Of a slice, a stack of slices or a volume, as for ``canny``.
    theta : array
        The views' angles in radians.

    Returns
    -------
    numpy.ndarray
        float32, shaped as one component: 1 where a ray runs within 5° of the edge, and 0 from 13°
        on. It is 0 too where there is next to no gradient.
    """
    field = checked_gradient(gradient, "visibility")
    angles, result = check_angles(theta), np.empty(field.shape[1:], np.float32)
    for index in np.ndindex(result.shape[:-2]):
        result[index] = seen_share(field[(slice(None), *index)], angles)
    return result


def seen_share(gradient: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return the visibility of one slice's gradient, which has two components or three."""
    if not theta.size:
        return np.zeros(gradient.shape[1:], np.float32)
    gradient = gradient.astype(float)
    views = np.sort(theta % np.pi)
    views = np.concatenate([views[-1:] - np.pi, views, views[:1] + np.pi])
    normal = np.arctan2(-gradient[-2], gradient[-1]) % np.pi
    after = np.searchsorted(views, normal).clip(1, views.size - 1)
    gap = np.minimum(views[after] - normal, normal - views[after - 1])
    length = np.hypot.reduce(gradient)
    # A surface parallel to the slice is tangent to every ray, so only the normal's part within the
    # slice counts.
    in_plane = np.hypot(*gradient[-2:]) / np.maximum(length, np.finfo(float).tiny)
    miss = np.rad2deg(np.arcsin(np.clip(in_plane * np.sin(gap), 0, 1)))
    share = np.cos(np.pi / 2 * np.clip((miss - _GRAZED) / (_MISSED - _GRAZED), 0, 1)) ** 2
    return (share.round(6) * (length > _FAINTEST * length.max(initial=0))).astype(np.float32)
