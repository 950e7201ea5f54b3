"""A scan's flats and darks: its own, or those that the user names."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .contents import Contents, Location
from .formats import locate, read, split_by_key, written
from .h5.nodes import Hdf5Source
from .images.source import ImageSource
from .stack import Stack

Given = str | os.PathLike
_ROWS_AT_ONCE = 256  # read at a time in search of counts, so that the search can stop early

log = logging.getLogger(__name__)


def references(
    role: str,
    given: Sequence[Given],
    own: Stack | None,
    contents: Contents,
    projections: Stack,
    scan: Path,
) -> list[Stack]:
    """Return the stacks that make up the flats or the darks.

    The user's ``given`` locations come first. Without them, ``own`` is used, which holds the frames
    stored among the projections; then the file's separate flats or darks; and last a constant that
    the file states.
    """
    stacks = []
    for name in given:
        stack = _read(locate(name, scan), role, projections)
        _check_given(stack, role, name, projections)
        stacks.append(stack)
    if not given:
        location = contents.parts.get(role)
        stacks = [own if own or not location else _read(location, role, projections)]
    taken = [
        kept
        for candidate in stacks
        if candidate and (kept := _without_placeholders(candidate, role, projections))
    ]
    if taken or given or not contents.constants.get(role):
        return taken
    log.info("taking the %s to be %g, as the file says", role, contents.constants[role])
    source = _Constant(contents.constants[role], projections.shape[1:], role)
    return [Stack.whole(source, "fyx")]


def joined(stacks: Sequence[Stack]) -> Stack | None:
    if len(stacks) < 2:
        return stacks[0] if stacks else None
    return Stack.whole(_Joined(stacks), "fyx")


def locations_of(stack: Stack) -> set[Location]:
    """Return the files, or the datasets of single frames, that a stack is read from."""
    source = stack.source
    if not isinstance(source, ImageSource):
        return {Location(path.resolve()) for path in source.files}
    pages = (source.images[frame] for frame in stack.frames)
    return {Location(page.path.resolve(), page.dataset) for page in pages}


def _read(location: Location, role: str, projections: Stack) -> Stack | None:
    """Open flats or darks, in whichever order of axes makes them match the projections."""
    contents = read(location, role)
    source = contents.source
    if not source.shape or 0 in source.shape:
        return None
    orders = [contents.axes] if contents.axes else [projections.axes, "fyx", "yx", "fx", "x"]
    stacks = [Stack.whole(source, axes) for axes in orders if len(axes) == len(source.shape)]
    matching = [stack for stack in stacks if stack.shape[1:] == projections.shape[1:]]
    stack = (matching or stacks or [Stack.whole(source, "fyx")])[0]
    stack = split_by_key(stack, contents.parts.get("image_key")).get(role, stack)
    # Flats and darks come from the same detector as the projections, so they are mirrored in the
    # same way even if their own file does not say so.
    stack = replace(stack, flips=contents.flips or projections.flips)
    return stack.take(written(stack, contents.filler, role))


def _check_given(stack: Stack | None, role: str, given: Given, projections: Stack) -> None:
    if stack is None or not stack.frames.size:
        raise ValueError(f"{given} holds no {role}; give --{role} another file, or leave it out")
    if _share_frames(stack, projections):
        raise ValueError(
            f"--{role} {given} would take the scan's own projections for {role}; name a file, "
            f"pattern or dataset that holds only {role}, or leave --{role} out"
        )


def _share_frames(stack: Stack, other: Stack) -> bool:
    first, second = stack.source, other.source
    if locations_of(stack).isdisjoint(locations_of(other)):
        return False
    if not (isinstance(first, Hdf5Source) and isinstance(second, Hdf5Source)):
        return True
    # Links give one dataset many names, so HDF5 has to tell whether two are the same.
    with first.open() as array, second.open() as other_array:
        return array == other_array and bool(np.isin(stack.frames, other.frames).any())


def _without_placeholders(stack: Stack, role: str, projections: Stack) -> Stack | None:
    """Drop all-zero frames, which some beamlines write when they took none."""
    if 0 in stack.shape:
        return None
    middle = stack.shape[1] // 2
    has_counts = np.count_nonzero(stack.read(slice(middle, middle + 1)), axis=(1, 2)) > 0
    for frame in np.flatnonzero(~has_counts):
        single, tops = stack.take(slice(frame, frame + 1)), range(0, stack.shape[1], _ROWS_AT_ONCE)
        has_counts[frame] = any(single.read(slice(top, top + _ROWS_AT_ONCE)).any() for top in tops)
    if role == "flats" and not has_counts.all():
        log.warning(
            "ignoring %d of %d flats that are all zero", (~has_counts).sum(), has_counts.size
        )
    if not has_counts.any():
        return None
    if stack.shape[1:] != projections.shape[1:]:
        raise ValueError(
            f"the {role} in {stack.source.name} have {stack.shape[1:]} rows and columns, but the "
            f"projections have {projections.shape[1:]}; give others with --{role}"
        )
    # A photon-counting detector can give darks that are truly zero, so those frames are kept.
    return stack.take(has_counts) if role == "flats" else stack


class _Constant:
    """A source of a single frame whose pixels all have the same value."""

    packed_frames, dtype = 0, np.dtype("f4")
    files: tuple[Path, ...] = ()

    def __init__(self, value: float, shape: tuple[int, ...], role: str) -> None:
        self.name, self._value = f"{role} of {value:g}", value
        self.shape: tuple[int, ...] = (1, *shape)

    @contextmanager
    def open(self) -> Iterator[np.ndarray]:
        yield np.broadcast_to(self._value, self.shape)


class _Joined:
    """The frames of several stacks, one after another."""

    packed_frames, dtype = 0, np.dtype("f4")

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self.name, self._stacks = ", ".join(stack.source.name for stack in stacks), stacks
        self.files = tuple(path for stack in stacks for path in stack.source.files)
        self.shape: tuple[int, ...] = (
            sum(stack.shape[0] for stack in stacks),
            *stacks[0].shape[1:],
        )

    @contextmanager
    def open(self) -> Iterator["_Joined"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        wanted, parts = np.arange(self.shape[0])[index[0]], []
        for stack in self._stacks:
            own = wanted[(wanted >= 0) & (wanted < stack.shape[0])]
            parts.append(stack.take(own).read(index[1])[..., index[2]])
            wanted = wanted - stack.shape[0]
        return np.concatenate(parts)


class OnOtherDarks:
    """Flats as they would be on the darks of the views, in place of their own."""

    packed_frames, dtype = 0, np.dtype("f4")

    def __init__(self, flats: Stack, own: Stack, darks: Stack) -> None:
        self.name, self._stacks = flats.source.name, (flats, own, darks)
        self.files = tuple(path for stack in self._stacks for path in stack.source.files)
        self.shape: tuple[int, ...] = flats.shape

    @contextmanager
    def open(self) -> Iterator["OnOtherDarks"]:
        yield self

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        (flats, *fields), (frames, rows, columns) = self._stacks, index
        own, darks = (np.median(stack.read(rows), axis=0) for stack in fields)
        return np.asarray(flats.take(frames).read(rows) - own + darks)[..., columns]
