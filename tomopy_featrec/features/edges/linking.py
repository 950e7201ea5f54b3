"""Hysteresis through a volume of any height, a block of slices at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...machine.chunks import chunks
from ...machine.team import Team
from .detectors import Detector
from .thresholds import UsualEdge, scan_thresholds

_BLOCK = 8  # slices
LINKING_PLANES = 4 * _BLOCK  # the slices' worth of memory that each thread needs


class _Ends(NamedTuple):
    """What links a block's labels to those of its neighbours."""

    first: np.ndarray  # the labels of its first slice, in a frame of zeros
    last: tuple[np.ndarray, ...]  # the rows, columns and labels of what its last slice has
    is_strong: np.ndarray


def thresholds(
    detector: Detector,
    levels: np.ndarray,
    ndim: int,
    usual: UsualEdge | None = None,
    measured: float | None = None,
) -> np.ndarray:
    """Return ``low`` and ``high`` for each slice of a scan."""
    if detector.high is None:
        highs = scan_thresholds(levels, ndim, usual, measured)
        return np.outer([detector.low_over_high, 1], highs)
    return np.outer(np.array([detector.low, detector.high]), np.ones(len(levels)))


def link_edges(
    limits: np.ndarray,
    ndim: int,
    read: Callable[[range], np.ndarray],
    write: Callable[[range, np.ndarray], None],
    team: Team,
) -> bool:
    """Turn the strengths of a scan into its edges, 0 or 1, a block of slices on each thread.

    ``limits`` are the slices' ``thresholds``. A block is not read again once it is written. Return
    whether there is any edge.
    """
    low, high = limits
    blocks = chunks(range(len(low)), _BLOCK)

    def pieces(block: range) -> tuple[np.ndarray, np.ndarray]:
        return _pieces(read(block), low[block, None, None], high[block, None, None])

    def ends(block: range) -> _Ends:
        labels, is_strong = pieces(block)
        rows, columns = np.nonzero(labels[-1])
        return _Ends(np.pad(labels[0], 1), (rows, columns, labels[-1, rows, columns]), is_strong)

    kept = _kept_pieces(team.stream(ends, blocks)) if ndim == 3 else None

    def link(index: int) -> bool:
        block = blocks[index]
        if kept is None:
            edges = np.array([*map(linked_slice, read(block), low[block], high[block])], np.float32)
        else:
            edges = kept[index].astype(np.float32)[pieces(block)[0]]
        write(block, edges)
        return bool(edges.any())

    return any(team.map(link, range(len(blocks))))


def link_in_place(
    detector: Detector, strengths: np.ndarray, levels: np.ndarray, team: Team
) -> None:
    """The same for a volume in memory."""
    link_edges(
        thresholds(detector, levels, 3), 3, strengths.__getitem__, strengths.__setitem__, team
    )


def linked_slice(strengths: np.ndarray, low: float, high: float | np.ndarray) -> np.ndarray:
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


def _kept_pieces(blocks: Iterator[_Ends]) -> list[np.ndarray]:
    """Tell for each block's labels whether they are connected to a strong one, in any block."""
    flags, links, above, count = list[np.ndarray](), [np.zeros((2, 0), int)], None, 0
    for block in blocks:
        if above is not None:
            offsets = np.array([[count - flags[-1].size], [count]])
            links.append(_touching(above, block.first) + offsets)
        flags.append(block.is_strong)
        above, count = block.last, count + block.is_strong.size
    return _kept_groups(flags, links)


def _kept_groups(flags: list[np.ndarray], links: list[np.ndarray]) -> list[np.ndarray]:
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


def _touching(above: tuple[np.ndarray, ...], below: np.ndarray) -> np.ndarray:
    """Return the pairs of labels that touch across two slices, diagonally too."""
    rows, columns, labels = above
    others = np.array([below[rows + i, columns + j] for i, j in np.ndindex(3, 3)])
    pairs = np.unique((labels.astype(np.int64) << 32 | others)[others > 0])
    return np.stack([pairs >> 32, pairs & 0xFFFFFFFF])
