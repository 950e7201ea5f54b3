"""Label the regions that edges part.

A flood fill would leak through any gap in an edge. So the voxels are first gathered in small
basins, which no edge crosses. Neighbours then merge, the most alike first, unless their contact is
an edge on average. A gap is a small part of the contact between two phases, and is outweighed.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import warn
from ...machine.team import Team
from ..edges.detectors import Canny
from ..edges.levels import echo_of
from ..edges.linking import groups_of, thresholds
from ..edges.maps import checked_gradient, slice_thresholds
from .field import EdgeField
from .sides import Sides, crossings, integrated
from .surfaces import levels_of, reader_of

_SPECK = 4  # voxels across; a region between others that is no larger is their blur; alone, half
_MOST_VOTES = 6  # of a strong edge, or in a clean map its mere corner would part two basins
_WINDOW = 2.0  # voxels; a narrower one opens channels from the pores into the flaws of grains
_NO_REGIONS = (
    "there is no region, because no edge above the threshold encloses one; give a lower high, or "
    "threshold feature='image'"
)


def regions(gradient: ArrayLike, low: float | None = None, high: float | None = None) -> np.ndarray:
    """Label the parts that edges enclose, for ``skimage.measure.regionprops``.

    Parameters
    ----------
    gradient : array
        Of a slice, a stack of slices or a volume, as for ``canny``.
    low, high : float, optional
        The thresholds of ``canny``, with its defaults.

    Returns
    -------
    numpy.ndarray
        Integers from 1, shaped as one component. The background is 0: it is the part that covers
        most of the slices' border, with any pores that open into it. Each slice of a stack gets
        labels that no other slice has. If there is only background, there is a warning.
    """
    field, detector = checked_gradient(gradient, "regions"), Canny(low, high)
    labels, count = np.zeros(field.shape[1:], np.int32), 0
    for index in np.ndindex(labels.shape[: -len(field)]):
        own = _labels(field[(slice(None), *index)], detector)
        labels[index] = np.where(own, own + count, 0)
        count += int(own.max(initial=0))
    warn(None if count else _NO_REGIONS)
    return labels


def _labels(gradient: np.ndarray, detector: Canny) -> np.ndarray:
    shape = gradient.shape[1:]
    if min(shape) < 2 or not gradient.any():
        return np.zeros(shape, np.int32)
    if len(shape) == 2:
        low, high = slice_thresholds(detector, detector.levels(gradient[:, None]))
    else:
        levels = levels_of(reader_of(gradient), shape, detector, Team())
        low, high = thresholds(detector, levels, 3)[..., None, None]
    field, density = EdgeField(gradient), integrated(gradient)
    sides = Sides(field, density, low, _WINDOW)
    if detector.high is None:
        high = np.maximum(high, echo_of(field.length) * field.scale)
    basins = _basins(field.length, sides.level > 0)
    merged = _merged(basins, density, *_contacts(basins, field, sides, low, high))
    border = np.concatenate([basins[..., [0, -1], :].ravel(), basins[..., [0, -1]].ravel()])
    outside = np.bincount(merged[border]).argmax()
    numbers = np.unique(np.where(merged == outside, -1, merged), return_inverse=True)[1]
    return numbers.astype(np.int32)[basins]


def _basins(steepness: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Join each voxel to the flattest neighbour on its own side, if that is as flat or flatter.

    scikit-image's watershed would cross from one side to the other.
    """
    voxels = np.arange(steepness.size).reshape(steepness.shape)
    targets, flattest = voxels.copy(), steepness.copy()
    for axis in range(steepness.ndim):
        ends = [(slice(None),) * axis + (own,) for own in (slice(None, -1), slice(1, None))]
        for here, there in (ends, ends[::-1]):
            is_better = (steepness[there] <= flattest[here]) & (side[there] == side[here])
            np.copyto(targets[here], voxels[there], where=is_better)
            np.copyto(flattest[here], steepness[there], where=is_better)
    links = np.stack([voxels.ravel(), targets.ravel()])
    return groups_of(links, voxels.size)[1].reshape(voxels.shape)


def _contacts(
    basins: np.ndarray,
    field: EdgeField,
    sides: Sides,
    low: float | np.ndarray,
    high: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of basins that touch, and two sums over the faces between each.

    The first is of the edges' strength less ``low``. The second counts those above ``high``.
    """
    lows, highs = (np.broadcast_to(own / field.scale, basins.shape) for own in (low, high))
    # The sides pass over a faint edge beside a strong one, so the field's own zeros count too.
    levels, found = (field.level, np.where(sides.is_near, sides.level, field.level)), []
    for axis, slope in enumerate(field.gradient):
        is_edge = np.zeros(basins.shape, bool)
        for level in levels:
            (here, _), _, is_rising = crossings(level, slope, axis)
            is_edge[here] |= is_rising
        first = np.nonzero(np.diff(basins, axis=axis))
        second = tuple(index + (k == axis) for k, index in enumerate(first))
        strength = np.maximum(field.length[first], field.length[second]) * is_edge[first]
        votes = np.minimum(strength, _MOST_VOTES * lows[first]) - lows[first]
        sums = np.stack([votes, strength > highs[first]])
        found.append(_summed(np.stack([basins[first], basins[second]]), sums))
    pairs, sums = map(np.hstack, zip(*found, strict=True))
    return pairs, sums


def _summed(pairs: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of different labels once, with the sums over its faces."""
    differ = pairs[0] != pairs[1]
    first, second = np.sort(pairs[:, differ], axis=0).astype(np.int64)
    keys, which = np.unique(first << 32 | second, return_inverse=True)
    sums = [np.bincount(which, own[differ], keys.size) for own in faces]
    return np.stack([keys >> 32, keys & 0xFFFFFFFF]), np.array(sums)


def _merged(
    basins: np.ndarray, density: np.ndarray, pairs: np.ndarray, faces: np.ndarray
) -> np.ndarray:
    """Return the region of each basin."""
    sizes, masses = np.bincount(basins.ravel()), np.bincount(basins.ravel(), density.ravel())
    merged, is_grown = np.arange(sizes.size), False
    while True:
        pairs, faces = _summed(pairs, faces)
        is_open = faces[0] <= 0
        # Only a whole contact shows whether its edge is strong anywhere.
        if is_grown := is_grown or not is_open.any():
            is_between = np.bincount(pairs.ravel(), minlength=sizes.size) > 1
            is_speck = sizes <= np.where(is_between, _SPECK, _SPECK / 2) ** basins.ndim
            is_open |= (faces[1] == 0) | is_speck[pairs].any(axis=0)
        if not is_open.any():
            return merged
        count, groups = groups_of(_joins(pairs[:, is_open], sizes, masses / sizes), sizes.size)
        sizes, masses = (np.bincount(groups, own, count) for own in (sizes, masses))
        merged, pairs = groups[merged], groups[pairs]


def _joins(pairs: np.ndarray, sizes: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Pair each region with the neighbour that is most like it, unless that is smaller.

    So two large regions cannot both pick a small one between them, and be joined by it.
    """
    ranked = pairs[:, np.argsort(abs(np.subtract(*densities[pairs])), kind="stable")]
    own, first = np.unique(ranked.T, return_index=True)
    other = ranked.T.ravel()[first ^ 1]
    return np.stack([own, other])[:, sizes[own] <= sizes[other]]
