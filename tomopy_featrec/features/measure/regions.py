"""Label the regions that edges enclose.

Edges have small gaps, above all where three regions meet, and a flood fill would leak through them.
So each region starts as a core that lies clear of all edges, and grows from there up to the edges.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..edges.detectors import Canny
from ..edges.linking import graph_of, groups_of
from ..edges.maps import checked_gradient
from .contours import lines_of
from .surfaces import mesh_of

_SPECK = 5  # a region without a core is merged away if it is no larger than so many voxels across
_CLOSING = 2  # voxels by which edges are dilated, which closes gaps of up to about twice that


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
        most of the slices' border. Each slice of a stack gets labels that no other slice has.
    """
    field, detector = checked_gradient(gradient, "regions"), Canny(low, high)
    if len(field) == 3:
        return _labels(field.shape[1:], mesh_of(field, detector).vertices)
    labels, count = np.zeros(field.shape[1:], np.int32), 0
    for index in np.ndindex(labels.shape[:-2]):
        lines = [line for line, _ in lines_of(field[(slice(None), *index)], detector)]
        own = _labels(labels.shape[-2:], np.concatenate([np.zeros((0, 2)), *lines]))
        labels[index] = np.where(own, own + count, 0)
        count += int(own.max(initial=0))
    return labels


def _labels(shape: tuple[int, ...], points: np.ndarray) -> np.ndarray:
    """Label the regions, given edge ``points`` that each separate two neighbouring voxels."""
    # Marching cubes also puts a few points inside a cube, where they separate no pair of voxels.
    points = points[(points % 1 > 0).sum(axis=1) == 1]
    if not points.size:
        return np.zeros(shape, np.int32)
    cuts = np.array(
        [
            np.ravel_multi_index(rounded(points).astype(int).T, shape)
            for rounded in (np.floor, np.ceil)
        ]
    )
    band = np.zeros(shape, bool)
    band.ravel()[cuts] = True
    bands = [band]
    for _ in range(_CLOSING):
        bands.append(band := scipy.ndimage.binary_dilation(band))
    labels, cores = _cores(bands[::-1])
    links = _links(band, cuts)
    count = _grow(labels.ravel(), links, cores)
    is_speck = np.bincount(labels.ravel(), minlength=count + 1) <= _SPECK ** len(shape)
    is_speck[: cores + 1] = False
    merged = _merged(labels.ravel()[links], labels.ravel()[cuts], is_speck)
    border = np.concatenate([labels[..., [0, -1], :].ravel(), labels[..., [0, -1]].ravel()])
    merged[0] = outside = np.bincount(merged[border]).argmax()
    numbers = np.unique(np.where(merged == outside, -1, merged), return_inverse=True)[1]
    return numbers.astype(np.int32)[labels]


def _cores(bands: list[np.ndarray]) -> tuple[np.ndarray, int]:
    """Label the regions outside the band around the edges, and return the highest label too.

    ``bands`` run from the widest to the narrowest. A thin region, which the widest band covers
    entirely, gets its core from a narrower one.
    """
    labels, count = scipy.ndimage.label(~bands[0])
    for band in bands[1:]:
        finer, total = scipy.ndimage.label(~band)
        is_new = np.arange(total + 1) > 0
        is_new[finer[labels > 0]] = False
        labels += np.where(is_new, count + is_new.cumsum(), 0).astype(labels.dtype)[finer]
        count += int(is_new.sum())
    return labels, count


def _links(band: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Return the pairs of neighbouring voxels that touch the band and have no edge between."""
    found = []
    for axis, stride in enumerate(band.strides):
        touches = band | np.roll(band, -1, axis)
        touches.swapaxes(0, axis)[-1] = False
        touches.ravel()[cuts[0, cuts[1] - cuts[0] == stride]] = False
        first = np.flatnonzero(touches)
        found.append([first, first + stride])
    return np.concatenate(found, axis=1)


def _grow(labels: np.ndarray, links: np.ndarray, count: int) -> int:
    """Give each voxel of the band the label of the nearest core. Return the highest label.

    Paths follow ``links``, so they cross no edge. Voxels that reach no core get new labels.
    """
    from scipy.sparse import csgraph

    voxels = np.union1d(links, np.flatnonzero(labels == 0))
    pairs, known = np.searchsorted(voxels, links), labels[voxels]
    if known.any():
        nearest = csgraph.dijkstra(
            graph_of(pairs, voxels.size),
            directed=False,
            indices=np.flatnonzero(known),
            return_predecessors=True,
            unweighted=True,
            min_only=True,
        )[2]
        known = np.where(nearest >= 0, known[np.maximum(nearest, 0)], 0)
    small = np.unique(groups_of(pairs, voxels.size)[1][known == 0], return_inverse=True)[1]
    known[known == 0] = count + 1 + small
    labels[voxels] = known
    return int(known.max(initial=count))


def _merged(open_pairs: np.ndarray, cut_pairs: np.ndarray, is_speck: np.ndarray) -> np.ndarray:
    """Return a new label for each old one, after merging regions that belong together.

    Two regions merge if more of their contacts have no edge than have one, as across a thin neck. A
    speck is a small region without a core, such as arises where two edges blur into one. It merges
    with the region that it touches most.
    """
    pairs, size = np.hstack([open_pairs, cut_pairs]).astype(np.int64), is_speck.size
    votes = np.repeat([1, -1], [open_pairs.shape[1], cut_pairs.shape[1]])
    differ = pairs[0] != pairs[1]
    pairs, votes = np.hstack([pairs[:, differ], pairs[::-1, differ]]), np.tile(votes[differ], 2)
    keys, which, contacts = np.unique([size, 1] @ pairs, return_inverse=True, return_counts=True)
    pairs = np.array(np.divmod(keys, size))
    order = np.lexsort((-contacts, is_speck[pairs[1]], pairs[0]))
    closest = order[np.unique(pairs[0, order], return_index=True)[1]]
    is_joined = (np.bincount(which, votes, keys.size) > 0) & ~is_speck[pairs].any(axis=0)
    is_joined[closest[is_speck[pairs[0, closest]]]] = True
    return groups_of(pairs[:, is_joined], size)[1]
