"""The edges of a volume as one mesh, made a block of slices at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..._checks import check_angles, warn
from ...machine.team import Team
from ..edges.detectors import Canny
from ..edges.levels import new_levels
from ..edges.linking import groups_of, thresholds
from ..edges.maps import checked_gradient, why_nothing
from ..edges.visibility import seen_share
from .field import EdgeField
from .sides import REACH, Sides, integrated

_BLOCK_VOXELS = 2**23  # the size that a block aims at, which bounds the memory
_BLOCK_SLICES = 8, 32  # its least and greatest height; a thinner block would be mostly overlap
_ARRAYS = 16  # of a block's size, which its field needs at once
_WINDOW = 0.9  # voxels; it is narrow, so that each edge stays where it is
_WIDEST_GAP = 200  # vertices; a surface is carried across a weak spot that has no more

Read = Callable[[range], np.ndarray]  # gives the gradient of these slices


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangle mesh whose normals point to the less dense side.

    Attributes
    ----------
    vertices : numpy.ndarray
        ``(n, 3)`` as (slice, row, column).
    faces : numpy.ndarray
        ``(m, 3)`` indices of vertices.
    strength : numpy.ndarray
        ``(n,)``, the gradient's length at each vertex.
    visibility : numpy.ndarray or None
        ``(n,)``, as ``visibility`` gives it, if the angles were given.
    """

    vertices: np.ndarray
    faces: np.ndarray
    strength: np.ndarray
    visibility: np.ndarray | None


class Patch(NamedTuple):
    """One block's triangles. Their vertices form groups: pieces of edges, and gaps between them."""

    vertices: np.ndarray
    faces: np.ndarray
    strength: np.ndarray
    visibility: np.ndarray
    groups: np.ndarray  # of each vertex
    is_strong: np.ndarray  # for each group, whether it exceeds the upper threshold anywhere
    sizes: np.ndarray  # for each, its vertices but those that the block above has counted
    rims: np.ndarray  # (2, n), each gap and piece that touch
    top: np.ndarray  # the vertices in the first slice, which the block above has too
    bottom: np.ndarray  # the vertices in the last slice, which the block below has too


def surfaces(
    gradient: ArrayLike,
    low: float | None = None,
    high: float | None = None,
    *,
    theta: ArrayLike | None = None,
    lamino_angle: float = 0.0,
) -> Mesh:
    """Return the edges of a volume as a mesh, to a fraction of a voxel.

    Parameters
    ----------
    gradient : array
        ``(3, slices, rows, columns)``, as ``feature="gradient"`` gives it with ``ndim=3``.
    low, high : float, optional
        The thresholds of ``canny``, with its defaults.
    theta : array, optional
        The views' angles in radians, for the mesh's ``visibility``.
    lamino_angle : float
        As for ``reconstruct``, so that this knows the missing cone.

    Returns
    -------
    Mesh
        It is closed around each body, except where the body leaves the volume, meets two others or
        fades away. If it is empty, there is a warning.
    """
    field = checked_gradient(gradient, "surfaces")
    if len(field) != 3:
        raise ValueError(
            f"surfaces needs a volume, (3, slices, rows, columns), not {field.shape}. Reconstruct "
            "with ndim=3, or call contours for a slice."
        )
    detector, shape, team = Canny(low, high), field.shape[1:], Team()
    angles, read = np.zeros(0) if theta is None else check_angles(theta), reader_of(field)
    levels = levels_of(read, shape, detector, team)
    found = list(patches(read, shape, detector, angles, levels, team, lamino_angle))
    parts = [vars(part).values() for part in welded(lambda: found)]
    vertices, faces, strength, visibility = map(np.concatenate, zip(*parts, strict=True))
    warn(None if faces.size else why_nothing("the mesh"))
    return Mesh(vertices, faces, strength, None if theta is None else visibility)


def reader_of(gradient: np.ndarray) -> Read:
    return lambda slices: gradient[:, slices.start : slices.stop]


def levels_of(read: Read, shape: tuple[int, ...], detector: Canny, team: Team) -> np.ndarray:
    """Return the table from which the thresholds of a volume's surfaces are made."""
    all_slices = range(shape[0])
    if min(shape) < 2:
        return new_levels(shape[0])

    def window(middle: int) -> np.ndarray:
        rows = all_slices[max(0, middle - 1) : middle + 2]
        return read(rows)[:, np.clip(middle + np.arange(-1, 2), 0, shape[0] - 1) - rows.start]

    return np.array(team.map(lambda k: detector.levels(window(k)), all_slices))


def patches(
    read: Read,
    shape: tuple[int, ...],
    detector: Canny,
    theta: np.ndarray,
    levels: np.ndarray,
    team: Team,
    lean: float = 0.0,
) -> Iterator[Patch]:
    """Yield at least one patch. Each block shares its last slice with the next."""
    all_slices = range(shape[0])
    if min(shape) < 2:
        yield _empty_patch()
        return

    low, high = thresholds(detector, levels, 3)
    height = _block_height(shape)
    # Each slice is integrated by itself, so that its density is the same in every block.
    rises = team.map(lambda k: read(range(k, k + 1))[0].mean(dtype=float), all_slices)
    means = integrated(np.array([rises]))

    def patch(top: int) -> Patch:
        block = all_slices[top : top + height + 1]
        padded = all_slices[max(0, top - REACH) : block.stop + REACH]
        gradient = read(padded)
        density = np.array(
            [np.float32(integrated(gradient[1:, k]) + means[at]) for k, at in enumerate(padded)]
        )
        field = EdgeField(gradient)
        del gradient
        sides = Sides(field, density, low[padded, None, None], _WINDOW)
        return _patch(
            field, sides, block, padded, (low, high), (theta, lean), detector.high is None
        )

    yield from team.stream(patch, all_slices[:-1:height])


def planes_for_patch(shape: tuple[int, ...]) -> int:
    """Return how many slices' worth of memory it takes to make one patch."""
    return _ARRAYS * (_block_height(shape) + 1 + 2 * REACH)


def _block_height(shape: tuple[int, ...]) -> int:
    return int(np.clip(_BLOCK_VOXELS // (shape[-2] * shape[-1]), *_BLOCK_SLICES))


def welded(all_patches: Callable[[], Iterable[Patch]]) -> Iterator[Mesh]:
    """Yield each patch's part of the final mesh, without weak groups or double vertices.

    The faces index the vertices of all parts so far. ``all_patches`` is called twice.
    """
    count, seam, seam_numbers = 0, np.zeros(0, np.complex64), np.zeros(0, np.int64)
    for patch, is_kept in zip(all_patches(), _kept_groups(all_patches()), strict=True):
        faces = patch.faces[is_kept[patch.groups][patch.faces].all(axis=1)]
        numbers = np.full(patch.groups.size, -1, np.int64)
        above, here = _shared(seam, _seam_keys(patch, patch.top))
        numbers[patch.top[here]] = seam_numbers[above]
        is_new = (np.bincount(faces.ravel(), minlength=numbers.size) > 0) & (numbers < 0)
        numbers[is_new] = count + np.arange(is_new.sum())
        count += int(is_new.sum())
        seam, seam_numbers = _seam_keys(patch, patch.bottom), numbers[patch.bottom]
        vertices, strength = patch.vertices[is_new], patch.strength[is_new]
        yield Mesh(vertices, numbers[faces], strength, patch.visibility[is_new])


def _patch(
    field: EdgeField,
    sides: Sides,
    block: range,
    padded: range,
    limits: tuple[np.ndarray, ...],
    views: tuple[np.ndarray, float],
    is_default: bool,
) -> Patch:
    from skimage.measure import marching_cubes

    (low, high), inner = limits, slice(block.start - padded.start, block.stop - padded.start)
    mask = scipy.ndimage.minimum_filter(sides.is_near, 3)[inner]
    try:
        vertices, faces, *_ = marching_cubes(sides.level[inner], 0, mask=mask)
    except (ValueError, RuntimeError):  # marching_cubes raises either if there is no surface
        return _empty_patch()
    points = vertices + np.array([inner.start, 0.0, 0.0])
    strength = field.strengths(points, sides.level)
    nearest = padded.start + (points[:, 0] + 0.5).astype(int)
    is_weak, links = strength <= low[nearest], np.hstack([faces.T[:2], faces.T[1:], faces.T[::2]])
    is_rim = is_weak[links[0]] != is_weak[links[1]]
    count, groups = groups_of(links[:, ~is_rim], len(points))
    least = np.maximum(high[nearest], field.echoes(points) if is_default else 0)
    top, bottom = (np.flatnonzero(points[:, 0] == at) for at in (inner.start, inner.stop - 1))
    is_own, rims = np.ones(len(points)), links[:, is_rim]
    is_own[top] = block.start == 0
    visibility = seen_share(field.directions(points), *views)
    points[:, 0] += padded.start
    return Patch(
        points,
        faces,
        strength.astype("f4"),
        visibility,
        groups,
        np.bincount(groups, strength > least, count) > 0,
        np.bincount(groups, is_own, count),
        np.unique(groups[np.where(is_weak[rims[0]], rims, rims[::-1])], axis=1),
        top,
        bottom,
    )


def _empty_patch() -> Patch:
    none, floats = np.zeros(0, int), np.zeros(0, np.float32)
    of_groups = none > 0, floats, none.reshape(2, 0)
    return Patch(np.zeros((0, 3)), none.reshape(0, 3), floats, floats, none, *of_groups, none, none)


def _kept_groups(all_patches: Iterable[Patch]) -> list[np.ndarray]:
    """Tell for each patch's groups whether they reach a strong one, across small gaps too."""
    flags, sizes, seams, rims, count = [], [], [], [], 0
    seam, seam_groups = np.zeros(0, np.complex64), np.zeros(0, int)
    for patch in all_patches:
        above, here = _shared(seam, _seam_keys(patch, patch.top))
        pairs = seam_groups[above], count + patch.groups[patch.top[here]]
        seams.append(np.unique(pairs, axis=1))
        rims.append(count + patch.rims)
        flags.append(patch.is_strong)
        sizes.append(patch.sizes)
        seam, seam_groups = _seam_keys(patch, patch.bottom), count + patch.groups[patch.bottom]
        count += patch.is_strong.size
    whole, links = groups_of(np.hstack(seams), count)[1], np.hstack(rims)
    counts, is_gap = np.concatenate(sizes), np.isin(whole, whole[links[0]])
    is_narrow = np.bincount(whole, counts)[whole[links[0]]] <= _WIDEST_GAP
    bodies = groups_of(np.hstack([*seams, links[:, is_narrow]]), count)[1]
    # A body that is mostly gaps would be made up from a mere patch of an edge.
    is_kept = np.bincount(bodies, np.where(is_gap, -counts, counts)) > 0
    is_kept &= np.bincount(bodies, np.concatenate(flags)) > 0
    return np.split(is_kept[bodies], np.cumsum([own.size for own in flags])[:-1])


def _seam_keys(patch: Patch, vertices: np.ndarray) -> np.ndarray:
    """Return each vertex's row and column as one complex number, to match it across a seam.

    Both blocks compute these from identical values, so the keys can be compared exactly.
    """
    return patch.vertices[vertices, 1] + 1j * patch.vertices[vertices, 2]


def _shared(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.intersect1d(above, below, return_indices=True)[1:]
