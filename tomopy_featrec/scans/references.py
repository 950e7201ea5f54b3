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

log = logging.getLogger(__name__)


def references(
    role: str,
    given: Sequence[Given],
    own: Stack | None,
    contents: Contents,
    projections: Stack,
    scan: Path,
) -> list[Stack]:
    """Return the stacks that make up the flats or darks. ``own`` lie among the projections."""
    stacks = []
    for one in given:
        stack = _read(locate(one, scan), role, projections)
        _check_given(stack, role, one, projections)
        stacks.append(stack)
    if not given:
        location = contents.parts.get(role)
        stacks = [own if own or not location else _read(location, role, projections)]
    taken = [
        kept for one in stacks if one and (kept := _without_placeholders(one, role, projections))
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
    return {Location(one.path.resolve(), one.dataset) for one in pages}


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
    # Raw frames of one detector are mirrored alike, whether or not their own file says so.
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


def _share_frames(one: Stack, other: Stack) -> bool:
    first, second = one.source, other.source
    if locations_of(one).isdisjoint(locations_of(other)):
        return False
    if not (isinstance(first, Hdf5Source) and isinstance(second, Hdf5Source)):
        return True
    # Links give one dataset many names, so HDF5 has to tell whether two are the same.
    with first.open() as array, second.open() as other_array:
        return array == other_array and bool(np.isin(one.frames, other.frames).any())


def _without_placeholders(stack: Stack, role: str, projections: Stack) -> Stack | None:
    """Drop all-zero frames, which some beamlines write when they took none."""
    if 0 in stack.shape:
        return None
    middle = stack.shape[1] // 2
    taken = np.count_nonzero(stack.read(slice(middle, middle + 1)), axis=(1, 2)) > 0
    for frame in np.flatnonzero(~taken):
        one, tops = stack.take(slice(frame, frame + 1)), range(0, stack.shape[1], 256)
        taken[frame] = any(one.read(slice(top, top + 256)).any() for top in tops)
    if role == "flats" and not taken.all():
        log.warning("ignoring %d of %d flats that are all zero", (~taken).sum(), taken.size)
    if not taken.any():
        return None
    if stack.shape[1:] != projections.shape[1:]:
        raise ValueError(
            f"the {role} in {stack.source.name} have {stack.shape[1:]} rows and columns, but the "
            f"projections have {projections.shape[1:]}; give others with --{role}"
        )
    # A photon counter's darks are truly zero at times, so there the zero frames count.
    return stack.take(taken) if role == "flats" else stack


class _Constant:
    """One frame with one value."""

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
        self.name, self._stacks = ", ".join(one.source.name for one in stacks), stacks
        self.files = tuple(path for one in stacks for path in one.source.files)
        self.shape: tuple[int, ...] = (sum(one.shape[0] for one in stacks), *stacks[0].shape[1:])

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
