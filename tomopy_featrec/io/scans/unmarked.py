"""Find flats and darks that are stored among the projections without a name or an image key."""

import re
from collections.abc import Mapping

import numpy as np

from ...machine.chunks import evenly_spaced
from .holes import without_holes
from .stack import Stack

_ROWS = 3  # detector rows that are read from every frame
_FEWEST_FRAMES = 8  # with fewer, the usual change between frames cannot be estimated
_PACKED_SAMPLES = 12  # frames of a compressed scan that are checked before all are decompressed
_BRIGHT_BORDER = 0.9  # of the mean; a brighter border is open beam, so the data are counts
_USUAL_QUANTILE = 0.6  # above the median, so that it is a view's even if half the frames are darks
_DARK = 0.55  # of the usual frame's mean; a frame below it is a dark, even with a camera offset

# A jump in brightness between two frames marks the start or the end of a run of flats.
_JUMP = 0.008  # the smallest jump, relative to the frame's mean
_OVER_USUAL = 5  # a jump is also this many times the usual change between two frames
# When the sample leaves the beam, the normalised profile changes by at least this share of the
# jump. A top-up of the storage ring changes only the brightness.
_PROFILE_CHANGE = 0.3
_LARGEST_TOP_UP = 0.3  # a larger jump counts even if the profile stays the same
# The least net change, as a share of the absolute change. Rotating the sample darkens as many
# pixels as it brightens, whereas removing it only brightens them.
_NET_CHANGE = 0.75

_MOST_FLATS = 0.45  # if a larger share of the frames is bright, they count as flats only if still
_STILL = 0.5  # frames are still if their profile changes by less than this share of the views'

_RANGE = re.compile(r"\s*(-?\d+|(-?\d+)?\s*:\s*(-?\d+)?)\s*")


def split_by_frames(frames: Stack, given: Mapping[str, str]) -> dict[str, Stack]:
    """Return the frames of each role, given ranges such as ``10:20,-10:`` for flats and darks."""
    marks = {role: _marked(text, frames.shape[0], role) for role, text in given.items()}
    count = np.sum(list(marks.values()), axis=0)
    if count.max() > 1:
        raise ValueError(f"--flat-frames and --dark-frames both name the frame {count.argmax()}")
    return {role: frames.take(own) for role, own in {**marks, "data": count == 0}.items()}


def check_unmarked(frames: Stack, has_flats: bool, has_darks: bool, is_range: bool) -> None:
    """Raise if raw counts have flats or darks among them.

    If the angles are a range, even one dark at an end would shift every angle.
    """
    count = frames.shape[0]
    if count < _FEWEST_FRAMES:
        return
    if frames.source.packed_frames and count > 2 * _PACKED_SAMPLES:
        # Decompressing all frames is slow, so do it only if a few of them differ in brightness.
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
    if not (sample.min() >= 0 and (has_flats or ends > _BRIGHT_BORDER * sample.mean())):
        return  # These are line integrals or emission data, where an empty frame is a lost view.
    sample = sample.reshape(count, -1)
    is_dark = sample.mean(axis=1) < _DARK * np.quantile(sample.mean(axis=1), _USUAL_QUANTILE)
    is_flat = np.zeros(count, bool)
    is_flat[~is_dark] = _flats_among(sample[~is_dark])
    views = np.flatnonzero(~(is_dark | is_flat))
    is_dark[views[0] : views[-1]] = False  # A dark frame between views means the beam was lost.
    if has_flats and not is_flat[[0, -1]].any():
        # These are not flats: the sample was out of the beam for some views.
        is_flat[views[0] : views[-1]] = False
    matters = is_range or (is_dark.sum() > 1 and not has_darks)
    is_dark &= is_flat.any() or (matters and _ends_drop_abruptly(sample.mean(axis=1), views))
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
    profile_changes = np.diff(frames / np.maximum(means[:, None], 1e-30), axis=0).std(axis=1)
    is_jump = jumps > max(_JUMP, _OVER_USUAL * np.quantile(jumps, _USUAL_QUANTILE))
    usual_change = np.quantile(profile_changes[~is_jump], 0.9)
    is_new_profile = profile_changes > np.maximum(_PROFILE_CHANGE * jumps, usual_change)
    is_jump &= is_new_profile | (jumps > _LARGEST_TOP_UP)
    changes = np.diff(frames, axis=0)
    is_jump &= abs(changes.mean(axis=1)) > _NET_CHANGE * abs(changes).mean(axis=1)
    brighter, darker = (pick(means[1:], means[:-1])[is_jump] for pick in (np.maximum, np.minimum))
    is_flat = (
        means >= (brighter.min() + darker[brighter.argmin()]) / 2 if is_jump.any() else means < 0
    )
    within = is_flat[1:] & is_flat[:-1]
    views_change = np.quantile(profile_changes, 0.75)
    is_still = within.any() and np.median(profile_changes[within]) < _STILL * views_change
    return is_flat & (is_flat.mean() <= _MOST_FLATS or is_still)


def _ends_drop_abruptly(means: np.ndarray, views: np.ndarray) -> bool:
    """Tell whether the frame before the first view, or after the last, is abruptly darker.

    That marks darks. The views of a plate also get darker towards the ends of a scan, but
    gradually.
    """
    steps = [(views[0] - 1, views[0]), (views[-1] + 1, views[-1])]
    return any(
        means[k] < (1 - _LARGEST_TOP_UP) * means[own] for k, own in steps if 0 <= k < means.size
    )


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
    """Parse ``start:stop`` or an index. Return None if it is malformed or out of range."""
    if not _RANGE.fullmatch(text):
        return None
    limits = [int(limit) if limit.strip() else None for limit in text.split(":")]
    if any(abs(limit or 0) > count for limit in limits):
        return None
    return slice(*limits) if ":" in text else slice(int(text), int(text) + 1 or None)


def _sample(stack: Stack) -> np.ndarray:
    """Return a few rows of every frame. Compressed frames are unpacked only once for them."""
    rows = evenly_spaced(stack.shape[1], _ROWS)
    if stack.source.packed_frames and len(rows) > 1:
        return without_holes(stack.read(slice(rows[0], None, rows[1] - rows[0])))
    return without_holes(np.hstack([stack.read(slice(row, row + 1)) for row in rows]))


def _ranges(frames: np.ndarray) -> str:
    runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > 1))
    return ",".join(f"{run[0]}:{run[-1] + 1}" for run in runs)
