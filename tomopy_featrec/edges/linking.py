"""Hysteresis through a volume of any height, a block of slices at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from .detectors import Detector
from .thresholds import scan_thresholds

_BLOCK = 8  # slices


def thresholds(detector: Detector, levels: np.ndarray, ndim: int) -> np.ndarray:
    """Return ``low`` and ``high`` for each slice of a scan."""
    if detector.high is None:
        return np.outer([detector.low_over_high, 1], scan_thresholds(levels, ndim))
    return np.outer(np.array([detector.low, detector.high]), np.ones(len(levels)))


def link_edges(
    detector: Detector,
    levels: np.ndarray,
    ndim: int,
    read: Callable[[range], np.ndarray],
    write: Callable[[range, np.ndarray], None],
) -> tuple[float, bool]:
    """Turn the strengths of a scan into its edges, 0 or 1, a block of slices at a time.

    Return the highest threshold of any slice, and whether there is any edge.
    """
    (low, high), has_edges = thresholds(detector, levels, ndim), False
    for block, edges in linked(read, low, high, ndim):
        write(block, edges.astype(np.float32))
        has_edges = has_edges or bool(edges.any())
    return float(high.max()), has_edges


def link_in_place(detector: Detector, strengths: np.ndarray, levels: np.ndarray) -> None:
    """The same for a volume in memory."""
    link_edges(detector, levels, 3, strengths.__getitem__, strengths.__setitem__)


def linked(
    read: Callable[[range], np.ndarray], low: np.ndarray, high: np.ndarray, ndim: int
) -> Iterator[tuple[range, np.ndarray]]:
    """Yield each block of a scan with its edges. A block is not read again once it is yielded."""
    blocks = [range(len(low))[k : k + _BLOCK] for k in range(0, len(low), _BLOCK)]
    if ndim == 2:
        for block in blocks:
            yield block, np.array([*map(linked_slice, read(block), low[block], high[block])])
        return

    def pieces(block: range) -> tuple[np.ndarray, np.ndarray]:
        return _pieces(read(block), low[block, None, None], high[block, None, None])

    kept = _kept_pieces(map(pieces, blocks))
    for block, flags in zip(blocks, kept, strict=True):
        yield block, flags[pieces(block)[0]]


def linked_slice(strengths: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the edges of a slice that stands alone."""
    labels, is_strong = _pieces(strengths, low, high)
    return is_strong[labels]


def _pieces(
    strengths: np.ndarray, low: float | np.ndarray, high: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Label what is connected above ``low``, and tell which labels reach above ``high``."""
    labels, count = scipy.ndimage.label(strengths > low, np.ones((3,) * strengths.ndim))
    is_strong = np.zeros(count + 1, bool)
    is_strong[labels[strengths > high]] = True
    return labels, is_strong


def _kept_pieces(blocks: Iterator[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
    """Tell for each block's labels whether they are connected to a strong one, in any block."""
    flags, links, above, count = [], [np.zeros((2, 0), int)], None, 0
    for labels, is_strong in blocks:
        first, last = (np.where(end, end.astype(int) + count, 0) for end in labels[[0, -1]])
        if above is not None:
            links.append(_touching(above, first))
        flags.append(is_strong)
        above, count = last, count + is_strong.size
    return kept_groups(flags, links)


def kept_groups(flags: list[np.ndarray], links: list[np.ndarray]) -> list[np.ndarray]:
    """Spread each block's flags along ``links``, which number the labels of all blocks in turn."""
    sizes = np.cumsum([block.size for block in flags])
    count, group = groups_of(np.concatenate(links, axis=1), sizes[-1])
    is_kept = np.bincount(group, np.concatenate(flags), count)[group] > 0
    return np.split(is_kept, sizes[:-1])


def groups_of(pairs: np.ndarray, nodes: int) -> tuple[int, np.ndarray]:
    """Return into how many groups these ``(2, n)`` links join the nodes, and each node's group."""
    from scipy.sparse import csgraph

    return csgraph.connected_components(graph_of(pairs, nodes), directed=False)


def graph_of(pairs: np.ndarray, nodes: int) -> Any:
    return scipy.sparse.csr_matrix((np.ones(pairs.shape[1], bool), tuple(pairs)), (nodes, nodes))


def _touching(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return the pairs of labels that touch across two slices, diagonally too."""
    rows, columns = np.nonzero(above)
    padded = np.pad(below, 1)
    others = np.concatenate([padded[rows + i, columns + j] for i, j in np.ndindex(3, 3)])
    pairs = np.stack([np.tile(above[rows, columns], 9), others])
    return np.unique(pairs[:, others > 0], axis=1)
