"""Flats and darks that lie in one series with the projections, with nothing to mark them."""

import re
from collections.abc import Mapping

import numpy as np

from ..sinogram.binning import evenly_spaced
from .stack import Stack

_ROWS, _FEWEST_FRAMES, _PACKED_SAMPLES = 3, 8, 12
_DARK = 0.55  # of the usual frame's mean, with room for the camera's offset
_JUMP, _OVER_USUAL = 0.008, 5  # of a frame's mean; times the usual change from one to the next
_SHADOW_GONE = 0.3  # of a change in brightness, by which it differs along the frame
_ONE_WAY = 0.75  # of all change; a turn of the sample darkens as many pixels as it lights
_NO_TOP_UP = 0.3  # a change in brightness that counts even if it is the same all along
_MOST_FLATS, _STILL = 0.45, 0.5  # of the frames, unless they change only this much as views do
_RANGE = re.compile(r"\s*(-?\d+|(-?\d+)?\s*:\s*(-?\d+)?)\s*")


def split_by_frames(frames: Stack, given: Mapping[str, str]) -> dict[str, Stack]:
    """Return the frames of each role, given ranges such as ``10:20,-10:`` for flats and darks."""
    marks = {role: _marked(text, frames.shape[0], role) for role, text in given.items()}
    count = np.sum(list(marks.values()), axis=0)
    if count.max() > 1:
        raise ValueError(f"--flat-frames and --dark-frames both name the frame {count.argmax()}")
    return {role: frames.take(own) for role, own in {**marks, "data": count == 0}.items()}


def check_unmarked(frames: Stack, has_flats: bool, has_darks: bool) -> None:
    """Stop at counts that have flats or darks among them: they would shift every angle."""
    count = frames.shape[0]
    if count < _FEWEST_FRAMES:
        return
    if frames.source.packed_frames and count > 2 * _PACKED_SAMPLES:
        # Unpacking all frames takes long, so it waits for a hint.
        few = np.unique(
            np.r_[0, 1, np.linspace(0, count - 1, _PACKED_SAMPLES).astype(int), count - 2]
        )
        means = _sample(frames.take(few)).mean(axis=(1, 2))
        if np.ptp(means) <= max(
            _JUMP * abs(means.mean()), _OVER_USUAL * np.median(abs(np.diff(means)))
        ):
            return
    sample = _sample(frames)
    ends = sample[..., [0, -1]].mean(axis=(0, 1)).max()
    if not (sample.min() >= 0 and (has_flats or ends > 0.9 * sample.mean())):
        return  # line integrals or emission, where a frame without a sample is a lost view
    sample = sample.reshape(count, -1)
    is_dark = sample.mean(axis=1) < _DARK * np.quantile(sample.mean(axis=1), 0.6)
    is_flat = np.zeros(count, bool)
    is_flat[~is_dark] = _flats_among(sample[~is_dark])
    views = np.flatnonzero(~(is_dark | is_flat))
    is_dark[views[0] : views[-1]] = False  # the beam was lost
    if has_flats and not is_flat[[0, -1]].any():
        is_flat[views[0] : views[-1]] = False  # the sample was out of the beam
    is_series = is_dark.sum() > 1 and _stand_apart(sample.mean(axis=1), views)
    is_dark &= is_flat.any() or (is_series and not has_darks)
    marks = {"dark": frames.frames[is_dark], "flat": frames.frames[is_flat]}
    if flags := " ".join(
        f"--{name}-frames {_ranges(own)}" for name, own in marks.items() if own.size
    ):
        raise ValueError(
            f"some frames of {frames.source.name} look like flats or darks, not like views; if "
            f"they are, add {flags}, and if they are views, give --flat-frames none"
        )


def _flats_among(frames: np.ndarray) -> np.ndarray:
    """Mark the frames that are brighter by a jump, and lack the shadow that the others have."""
    means = frames.mean(axis=1)
    jumps = abs(np.diff(np.log(np.maximum(means, 1e-30))))
    reshaped = np.diff(frames / np.maximum(means[:, None], 1e-30), axis=0).std(axis=1)
    is_jump = jumps > max(_JUMP, _OVER_USUAL * np.quantile(jumps, 0.6))
    usual = np.quantile(reshaped[~is_jump], 0.9)
    is_jump &= (reshaped > np.maximum(_SHADOW_GONE * jumps, usual)) | (jumps > _NO_TOP_UP)
    changes = np.diff(frames, axis=0)
    is_jump &= abs(changes.mean(axis=1)) > _ONE_WAY * abs(changes).mean(axis=1)
    brighter, darker = (pick(means[1:], means[:-1])[is_jump] for pick in (np.maximum, np.minimum))
    is_flat = (
        means >= (brighter.min() + darker[brighter.argmin()]) / 2 if is_jump.any() else means < 0
    )
    within = is_flat[1:] & is_flat[:-1]
    is_still = within.any() and np.median(reshaped[within]) < _STILL * np.quantile(reshaped, 0.75)
    return is_flat & (is_flat.mean() <= _MOST_FLATS or is_still)


def _stand_apart(means: np.ndarray, views: np.ndarray) -> bool:
    """A plate gets darker towards the ends of a scan too, but by and by."""
    steps = [(views[0] - 1, views[0]), (views[-1] + 1, views[-1])]
    return any(means[k] < (1 - _NO_TOP_UP) * means[own] for k, own in steps if 0 <= k < means.size)


def _marked(text: str, count: int, role: str) -> np.ndarray:
    marks = np.zeros(count, bool)
    for part in [] if text == "none" else text.split(","):
        chosen = _as_slice(part, count)
        if chosen is None or not range(count)[chosen]:
            raise ValueError(
                f"--{role[:-1]}-frames takes ranges within the {count} frames, counted from 0 and "
                f"without their end, such as 0:10 or 10:20,-10: and not {part!r}"
            )
        marks[chosen] = True
    return marks


def _as_slice(text: str, count: int) -> slice | None:
    """Read ``start:stop`` or one index, as Python would but without its leniency at the ends."""
    if not _RANGE.fullmatch(text):
        return None
    limits = [int(one) if one.strip() else None for one in text.split(":")]
    if any(abs(one or 0) > count for one in limits):
        return None
    return slice(*limits) if ":" in text else slice(int(text), int(text) + 1 or None)


def _sample(stack: Stack) -> np.ndarray:
    """Return a few rows of every frame. Compressed frames are unpacked only once for them."""
    rows = evenly_spaced(stack.shape[1], _ROWS)
    if stack.source.packed_frames and len(rows) > 1:
        return np.nan_to_num(stack.read(slice(rows[0], None, rows[1] - rows[0])))
    return np.nan_to_num(np.hstack([stack.read(slice(row, row + 1)) for row in rows]))


def _ranges(frames: np.ndarray) -> str:
    runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > 1))
    return ",".join(f"{run[0]}:{run[-1] + 1}" for run in runs)
