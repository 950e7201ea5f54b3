"""One look at all rows of a volume, so that its slabs are solved alike however it is cut."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..arguments.arrays import Stack
from ..machine.team import Team, ahead_of_use
from ..methods.batch import Tuning
from ..methods.edge.evidence import Evidence, of_volume
from ..methods.grid import Extent
from ..methods.probe import trial_batch
from ..sinogram.hardening import Hardening
from ..sinogram.rows import WIDEST_GAP
from ..sinogram.slices import Common, Sinogram
from ..sinogram.thinning import spread

_BLOCK, _SAMPLES, _SAMPLES_AT_ONCE = 16, 12, 4
_FAINTEST_SAMPLE = 0.1  # of the strongest rows' signal; below that lies a drifting beam
_HARDENED_SHARE = 0.25  # of the rows with a sample, which must show it
_FAINTEST_OVERHANG = 0.03  # of the largest line integral; rows of air have uneven ends too


@dataclass(frozen=True)
class Survey:
    """What holds for a whole volume. Its ``parts`` are the runs of rows between blank ones."""

    parts: tuple[range, ...]
    common: Common
    extent: Extent
    evidence: Evidence


class _Facts(NamedTuple):
    is_measured: bool = False
    signal: float = 0.0
    scale: float = 0.0
    noise: float = 0.0
    roughness: float = 0.0
    air: float = np.nan
    radius: float = 0.0
    left: bool = False
    right: bool = False
    is_truncated: bool = False
    lowest_end: float = 0.0
    highest_end: float = 0.0
    depth: float = np.inf
    bend: float = 0.0
    usual: float = 0.0
    levels: Any = None


def survey_of(read: Callable[[range], Stack], rows: int, mend: bool, team: Team) -> Survey:
    """Survey a volume whose rows ``read`` returns, holding only a few of them at once."""
    found: list[_Facts] = []
    for stack in ahead_of_use(
        read, (range(rows)[top : top + _BLOCK] for top in range(0, rows, _BLOCK))
    ):
        found += team.map(partial(_facts, stack, mend), range(len(stack.values)))
    facts = {name: np.array([getattr(one, name) for one in found]) for name in _Facts._fields[:-1]}
    levels = [one.levels for one in found if one.levels is not None]
    if not facts["is_measured"].any():
        raise ValueError("mask excludes every ray. True marks the rays to use.")
    strongest = scipy.ndimage.median_filter(facts["signal"], 3).max()
    occupied = np.flatnonzero(
        facts["is_measured"] & (facts["signal"] >= _FAINTEST_SAMPLE * strongest)
    )
    levels_of_air = facts["air"][np.isfinite(facts["air"])]
    air = float(np.median(levels_of_air)) if levels_of_air.size else 0.0
    cut_off = np.maximum(facts["highest_end"] - air, air - facts["lowest_end"])
    for flag in ("left", "right", "is_truncated"):
        facts[flag] &= cut_off > _FAINTEST_OVERHANG * facts["scale"].max()
    common = Common(
        scale=float(facts["scale"].max()) or 1.0,
        noise=float(np.median(facts["noise"][occupied])),
        roughness=float(np.median(facts["roughness"][occupied])),
        depth=float(np.median(facts["depth"][occupied])),
        air=air,
        overhangs=(_twice_running(facts["left"]), _twice_running(facts["right"])),
        levels=np.median(levels, axis=0) if levels else np.zeros(stack.theta.size),
        hardening=_hardening(facts["bend"][occupied], facts["usual"][occupied]),
    )
    columns, radius = stack.values.shape[2], float(facts["radius"].max())
    extent = Extent(tuple(stack.theta), columns, radius, _twice_running(facts["is_truncated"]))
    chosen = occupied[spread(occupied.size, _SAMPLES)]
    samples = [read(range(row, row + 1)).sinogram(0, mend, common) for row in chosen]
    return Survey(_parts(facts["is_measured"]), common, extent, _evidence(samples, extent, team))


def _facts(stack: Stack, mend: bool, index: int) -> _Facts:
    if not stack.measured[index].any():
        return _Facts()
    one = stack.sinogram(index, mend)
    used, is_sample = one.values[one.used_views], not one.is_only_noise
    signal = np.sqrt(max(0, used.var(axis=1).mean() - one.noise**2)) * is_sample
    signal, scale, noise, roughness = one.scale * np.array(
        [signal, used.any(), one.noise, one.roughness]
    )
    left, right, is_truncated = (is_sample and flag for flag in (*one.overhangs, one.is_truncated))
    levels = one.faults.levels if one.faults and one.air is not None else None
    air = np.nan if one.air is None else one.air
    ends = one.scale * used[:, [0, -1]] + (one.air or 0.0)
    return _Facts(
        True,
        signal,
        scale,
        noise,
        roughness,
        air,
        one.radius,
        left,
        right,
        is_truncated,
        ends.min(),
        ends.max(),
        one.depth,
        *one.hardening,
        levels,
    )


def _hardening(bends: np.ndarray, usual: np.ndarray) -> Hardening:
    """The beam is the same for all rows, though round ones cannot reveal it."""
    if np.mean(bends > 0) < _HARDENED_SHARE:
        return Hardening()
    return Hardening(float(np.median(bends[bends > 0])), float(np.median(usual[bends > 0])))


def _twice_running(flags: np.ndarray) -> bool:
    """Among thousands of rows, chance alone makes one look as if the sample overhung."""
    return bool((flags[1:] & flags[:-1]).any())


def _parts(is_measured: np.ndarray) -> tuple[range, ...]:
    rows = np.flatnonzero(is_measured)
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > WIDEST_GAP + 1))
    return tuple(range(run[0], run[-1] + 1) for run in runs)


def _evidence(samples: list[Sinogram], extent: Extent, team: Team) -> Evidence:
    groups = (samples[k : k + _SAMPLES_AT_ONCE] for k in range(0, len(samples), _SAMPLES_AT_ONCE))
    return of_volume([trial_batch(group, extent, Tuning(), team) for group in groups])
