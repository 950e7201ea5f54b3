"""One pass over all rows of a volume, so that its slabs are solved alike however it is cut."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..machine.chunks import chunks
from ..machine.team import Team
from ..plan import SampleEstimates, ScanGeometry
from ..sinogram.air import Air, always_shows_air, is_truncated_in_volume, level_of_volume
from ..sinogram.binning import evenly_spaced
from ..sinogram.hardening import hardening_of_volume
from ..sinogram.noise import estimate_noise, noise_of_volume
from ..sinogram.raw import WIDEST_GAP, RawSinogram, SinogramStack
from ..sinogram.sinogram import DataEstimates, Sinogram
from .grid import scan_geometry
from .occupancy import occupied_rows
from .plans import contrasts_over_time
from .reach import as_whole, reach_of_volume
from .rows import Screenings, estimate_data
from .sample import estimate_sample
from .trial_solves import batch_in_geometry

AIR_REACH = 2  # rows on each side of a row of air that must show no sample either
_ROWS_AT_ONCE = 16  # that are read, which keeps the memory flat
SCREENING_COPIES = 6 * _ROWS_AT_ONCE  # of a row's views, which a thread then holds
_SAMPLED_ROWS, _SAMPLED_AT_ONCE = 12, 4  # from which the sample's contrast and blur are estimated
_REACH_ROWS = 4  # of those, from which the reach of a truncated sample is estimated
# The rows that stand for a volume: all of a few, or else two to four runs. With its halo a run
# fills 16 lanes, which adds about a tenth to the time of a slab.
_FEW_ROWS, _RUN, _ROWS_PER_RUN, _MOST_RUNS = 32, 8, 256, 4

# Runs these calls in other processes, and returns their results in order.
Spread = Callable[[Sequence[Callable[[], Any]]], list[Any]]


@dataclass(frozen=True)
class VolumeCalibration:
    """What holds for all rows. ``parts`` are the runs of rows between those that a mask hides."""

    parts: tuple[range, ...]
    geometry: ScanGeometry
    data: DataEstimates
    drift: np.ndarray  # of the level of air, from view to view
    sample: SampleEstimates | None
    occupied: tuple[int, ...]  # the rows that hold the sample

    @property
    def representative_rows(self) -> frozenset[int]:
        """A few runs of rows, spread over the sample, or all of a thin one."""
        if len(self.occupied) <= _FEW_ROWS:
            return frozenset(self.occupied)
        runs = min(_MOST_RUNS, 1 + -(-len(self.occupied) // _ROWS_PER_RUN))
        tops = evenly_spaced(len(self.occupied) - _RUN + 1, runs)
        return frozenset(row for top in tops for row in self.occupied[top : top + _RUN])

    def sinogram(self, row: int, raw: RawSinogram, screenings: Screenings) -> Sinogram:
        """Return a row, mended and normalised as a part of this volume."""
        faults, own = screenings.examined(row, raw)
        if faults and self.drift.any() and not faults.drift.any():
            # A row without air cannot show the drift, yet its level must agree with those that can.
            faults = faults._replace(drift=self.drift)
            own = estimate_data(raw, faults)
        return Sinogram.normalised(raw, faults, in_volume(own, self.data))


def in_volume(own: DataEstimates, volume: DataEstimates) -> DataEstimates:
    """Return a row's estimates. Only its air is its own; noise and scale are the volume's."""
    return volume._replace(air=own.air.within(volume.air), is_air=own.is_air)


def lies_in_air(rows: Sequence[Sinogram]) -> bool:
    """Tell whether neighbouring rows show no sample, not even one too faint for a single row."""
    if not all(row.estimates.is_air for row in rows):
        return False
    shared = np.logical_and.reduce([row.used_views for row in rows])
    if not shared.any():
        return False
    mean = np.mean([row.values for row in rows], axis=0)
    noise = estimate_noise(mean[shared], np.isfinite(mean[shared]), rows[0].theta[shared])
    return always_shows_air(mean, shared, rows[0].raw.timesteps, noise.roughness)


def calibrate_volume(
    read: Callable[[range], SinogramStack],
    rows: range,
    screenings: Screenings,
    needs_sample: bool,
    team: Team,
    spread: Spread | None,
) -> VolumeCalibration:
    """Calibrate a volume whose rows ``read`` returns, holding only a few of them at once."""
    summaries = _summaries(read, rows, screenings, team, spread)
    if not summaries:
        raise ValueError("mask excludes every ray. True marks the rays to use.")
    signal, noise = np.array([(row.signal, row.data.noise.roughness) for row in summaries]).T
    has_sample = occupied_rows(signal, noise)
    occupied = [row for row, is_chosen in zip(summaries, has_sample, strict=True) if is_chosen]
    geometry, data = _pooled(summaries, occupied, has_sample & (signal > 0))
    drifts = [row.drift for row in summaries if row.drift is not None]
    drift = np.median(drifts, axis=0) if drifts else np.zeros(len(geometry.angles))
    numbers = tuple(row.number for row in occupied)
    volume = VolumeCalibration(_parts(summaries), geometry, data, drift, None, numbers)
    if not needs_sample:
        return volume
    chosen = [numbers[index] for index in evenly_spaced(len(occupied), _SAMPLED_ROWS)]
    raws = dict(zip(chosen, team.map(lambda k: read(range(k, k + 1)).row(k), chosen), strict=True))

    def sampled(volume: VolumeCalibration) -> list[Sinogram]:
        return team.map(lambda row: volume.sinogram(row, raws[row], screenings), chosen)

    sinograms = sampled(volume)
    contrast = _contrast(sinograms, geometry, team)  # before the reach, as it needs no wide grid
    if geometry.is_truncated:
        volume = _with_reach(volume, sinograms, team)
        if not volume.geometry.is_truncated:  # the rows' air and noise have changed with that
            sinograms = sampled(volume)
    return replace(volume, sample=estimate_sample(sinograms, contrast, volume.geometry))


def _with_reach(
    volume: VolumeCalibration, sinograms: Sequence[Sinogram], team: Team
) -> VolumeCalibration:
    """Add how wide a truncated sample is, or take it as whole if only jitter has truncated it."""
    few = [sinograms[k] for k in evenly_spaced(len(sinograms), _REACH_ROWS)]
    reach = reach_of_volume(few, team)
    geometry = volume.geometry._replace(is_truncated=bool(reach), reach=reach or 1.0)
    data = volume.data._replace(reach=reach) if reach else as_whole(volume.data)
    return replace(volume, geometry=geometry, data=data)


class _RowSummary(NamedTuple):
    number: int
    data: DataEstimates
    geometry: ScanGeometry
    signal: float  # the standard deviation along the detector, less the noise
    largest: float  # line integral
    ends: tuple[float, float]  # the least and the greatest value at the detector's ends
    drift: np.ndarray | None  # None if the row shows no air


def _summaries(
    read: Callable[[range], SinogramStack],
    rows: range,
    screenings: Screenings,
    team: Team,
    spread: Spread | None,
) -> list[_RowSummary]:
    """Return a summary of each row that has a measured ray."""
    blocks = chunks(rows, _ROWS_AT_ONCE)
    calls = [partial(_of_block, read, block, screenings.of_rows(block)) for block in blocks]
    found = spread(calls) if spread else team.map(lambda call: call(team), calls)
    for _, own in found:
        screenings.update(own)
    return [summary for summaries, _ in found for summary in summaries]


def _of_block(
    read: Callable[[range], SinogramStack],
    block: range,
    screenings: Screenings,
    team: Team | None = None,
) -> tuple[list[_RowSummary], Screenings]:
    stack = read(block)
    measured = [row for row in stack.rows if stack.row(row).measured.any()]
    return (team or Team()).map(partial(_summary, stack, screenings), measured), screenings


def _summary(stack: SinogramStack, screenings: Screenings, number: int) -> _RowSummary:
    sinogram = screenings.slice(number, stack.row(number))
    data, views = sinogram.estimates, sinogram.values[sinogram.used_views] * sinogram.scale
    signal = np.sqrt(max(0, views.var(axis=1).mean() - data.noise.level**2)) * (not data.is_air)
    ends = views[:, [0, -1]] + (data.air.level or 0.0)
    drift = sinogram.faults.drift if sinogram.faults and data.air.level is not None else None
    geometry = scan_geometry(sinogram)
    largest = data.scale * views.any()
    return _RowSummary(number, data, geometry, signal, largest, (ends.min(), ends.max()), drift)


def _pooled(
    summaries: Sequence[_RowSummary], occupied: Sequence[_RowSummary], has_sample: np.ndarray
) -> tuple[ScanGeometry, DataEstimates]:
    scale = float(max(row.largest for row in summaries)) or 1.0
    level = level_of_volume([row.data.air for row in summaries])
    heights = np.array([max(row.ends[1] - level, level - row.ends[0]) for row in summaries])
    flags = np.array(
        [(*row.data.air.truncated_ends, row.geometry.is_truncated) for row in summaries]
    )
    flags &= ~np.array([[row.data.is_air] for row in summaries])
    left, right, is_truncated = (
        is_truncated_in_volume(flag, heights, has_sample, scale) for flag in flags.T
    )
    geometry = summaries[0].geometry._replace(
        radius=max(row.geometry.radius for row in summaries),
        is_truncated=is_truncated,
        views=int(np.median([row.geometry.views for row in occupied])),
        coverage=float(np.median([row.geometry.coverage for row in occupied])),
    )
    noise = noise_of_volume([row.data.noise for row in occupied])
    hardening = hardening_of_volume([row.data.hardening for row in occupied])
    return geometry, DataEstimates(Air(level, (left, right)), noise, hardening, scale, is_air=False)


def _contrast(sinograms: Sequence[Sinogram], geometry: ScanGeometry, team: Team) -> float:
    batches = (
        batch_in_geometry(few, geometry, team) for few in chunks(sinograms, _SAMPLED_AT_ONCE)
    )
    return float(
        np.median([contrast for batch in batches for contrast in contrasts_over_time(batch)])
    )


def _parts(summaries: Sequence[_RowSummary]) -> tuple[range, ...]:
    rows = np.array([row.number for row in summaries])
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > WIDEST_GAP + 1))
    return tuple(range(run[0], run[-1] + 1) for run in runs)
