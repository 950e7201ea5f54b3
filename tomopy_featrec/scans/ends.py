"""Flats and darks that lie in one series with the projections, with nothing to mark them."""

import re
from collections.abc import Mapping

import numpy as np

from .stack import Stack

_ROWS, _INNER_FRAMES = 3, 8
_BRIGHTER, _DARKER, _OVER_USUAL = 0.02, 0.3, 4  # shares of a view's mean; times how views differ
_SHADOW_GONE = 0.3  # of the change in brightness, by which it differs along the frame
_RANGE = re.compile(r"\s*(-?\d+)?\s*(:)?\s*(-?\d+)?\s*")


def split_by_frames(frames: Stack, given: Mapping[str, str]) -> dict[str, Stack]:
    """Return the frames of each role, given ranges such as ``10:20,-10:`` for flats and darks."""
    marks = {role: _marked(text, frames.shape[0], role) for role, text in given.items()}
    count = np.sum(list(marks.values()), axis=0)
    if count.max() > 1:
        raise ValueError(f"--flat-frames and --dark-frames both name the frame {count.argmax()}")
    return {role: frames.take(own) for role, own in {**marks, "data": count == 0}.items()}


def check_ends(frames: Stack) -> None:
    """Stop at counts that begin or end with flats or darks: they would shift every angle."""
    count = frames.shape[0]
    if count < _INNER_FRAMES:
        return
    inner = np.unique(np.linspace(0.35 * count, 0.65 * count, _INNER_FRAMES).astype(int))
    middle = _sample(frames.take(inner))
    if (middle % 1).any() or middle.min() < 0 or not middle.any():
        return
    if not _roles(_sample(frames.take(np.array([0, count - 1]))), middle).any():
        return
    sample = _sample(frames)
    roles, means = _roles(sample, middle), sample.mean(axis=1)
    views = np.flatnonzero(roles == 0)
    roles[views[0] : views[-1]] = 0
    for outer, own in ((views[0] - 1, views[0]), (views[-1] + 1, views[-1])):
        # A plate gets darker towards the ends too, but by and by.
        if 0 <= outer < count and 2 * abs(means[outer] - means[own]) < abs(
            means[outer] - middle.mean()
        ):
            return
    if not (roles > 0).any() and (roles < 0).sum() < 2:
        return  # one view without beam
    found = {name: _ranges(roles == sign) for name, sign in (("dark", -1), ("flat", 1))}
    flags = " ".join(f"--{name}-frames {text}" for name, text in found.items() if text)
    raise ValueError(
        f"frames at the ends of {frames.source.name} look like flats or darks, not like views; if "
        f"they are, give {flags}, and if they are views, give --flat-frames none"
    )


def _marked(text: str, count: int, role: str) -> np.ndarray:
    marks = np.zeros(count, bool)
    for part in [] if text == "none" else text.split(","):
        match = _RANGE.fullmatch(part)
        start, stop = (
            (int(one) if one else None for one in (match[1], match[3])) if match else (None, None)
        )
        if match and not match[2] and start is not None and stop is None:
            stop = start + 1 or None
        is_valid = match and (match[2] or not match[3]) and part.strip()
        if not (
            is_valid and range(count)[start:stop] and max(abs(start or 0), abs(stop or 0)) <= count
        ):
            raise ValueError(
                f"--{role[:-1]}-frames takes ranges within the {count} frames, counted from 0 and "
                f"without their end, such as 0:10 or 10:20,-10: and not {part!r}"
            )
        marks[start:stop] = True
    return marks


def _sample(stack: Stack) -> np.ndarray:
    step = -(-stack.shape[1] // _ROWS)
    return stack.read(slice(step // 2, None, step)).reshape(stack.shape[0], -1).astype(float)


def _roles(frames: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Return 1 for a frame like a flat, -1 for one like a dark, and 0 for one like these views."""
    usual = np.median(views, axis=0)
    change, scatter = (one.mean(axis=1) / usual.mean() - 1 for one in (frames, views))
    least = _OVER_USUAL * abs(scatter).max()
    # A brighter beam lifts a view evenly. A flat also lacks the shadow.
    uneven = (frames - usual * (1 + change[:, None])).std(axis=1) / usual.mean()
    among_views = (views - usual * (1 + scatter[:, None])).std(axis=1).max() / usual.mean()
    is_flat = (change > max(_BRIGHTER, least)) & (
        uneven > np.maximum(_SHADOW_GONE * change, among_views)
    )
    return is_flat.astype(int) - (change < -max(_DARKER, least))


def _ranges(marks: np.ndarray) -> str:
    limits = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return ",".join(f"{start}:{stop}" for start, stop in limits)
