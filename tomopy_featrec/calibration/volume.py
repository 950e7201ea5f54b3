"""What all rows of a volume share, so that its slabs are solved alike however it is cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..geometry import ViewTable
from ..machine.chunks import chunks, evenly_spaced
from ..machine.team import Team
from ..operators.plan import SampleEstimates, ScanGeometry
from ..preprocess.reader import Reader
from ..preprocess.rows import Screenings, as_whole, estimate_data, in_volume
from ..preprocess.sinogram.air import Air, is_truncated_in_volume, level_of_volume
from ..preprocess.sinogram.hardening import Hardening, hardening_of_volume
from ..preprocess.sinogram.noise import Noise, noise_of_volume
from ..preprocess.sinogram.raw import RawSinogram, rows_about
from ..preprocess.sinogram.sinogram import DataEstimates, Sinogram
from ..preprocess.survey import Survey, occupied_rows
from .crossing import contrast_across_rows
from .data import VolumeEstimates
from .grid import LEAST_REACH, scan_geometry
from .plans import contrasts_over_time
from .reach import reach_of_volume
from .sample import estimate_sample
from .trial_solves import batch_in_geometry

_IN_SAMPLE, _ANYWHERE = 24, 8  # rows that are screened, of the sample and of the whole detector
_SAMPLED_ROWS, _SAMPLED_AT_ONCE = 12, 4  # from which the sample's contrast and blur are estimated
_REACH_ROWS = 4  # of those, from which the reach of a truncated sample is estimated


@dataclass(frozen=True)
class Volume:
    """A volume's estimates as its solves take them, for the views of one reader."""

    geometry: ScanGeometry
    data: DataEstimates
    drift: np.ndarray  # of the level of air, from view to view
    sample: SampleEstimates | None = None
    heights: tuple[float, float] | None = None  # between which the sample lies, if rays cross rows

    @classmethod
    def of(cls, known: VolumeEstimates, reader: Reader, share: float = 1.0) -> "Volume":
        """``share`` is the reader's number of views over that from which ``known`` came."""
        columns, centers = reader.source.columns, reader.centers(reader.rows)
        geometry = ScanGeometry(
            ViewTable.of(reader.theta),
            columns,
            float(np.maximum(centers, columns - centers).max()),
            bool(known.reach),
            max(1, round(known.views * share)),
            known.coverage,
            reader.corrections.exposure_angle,
            known.reach or 1.0,
            reader.beam,
        )
        depth = math.inf if known.counting_depth is None else known.counting_depth
        noise = Noise(known.noise, known.roughness, depth, known.noise_spectrum)
        air, hardening = Air(known.air, known.truncated_ends), Hardening(*known.hardening)
        data = DataEstimates(air, noise, hardening, known.scale, False, known.reach)
        sample = SampleEstimates(*(getattr(known, name) for name in SampleEstimates._fields))
        sample = sample._replace(relative_noise=sample.relative_noise / math.sqrt(share))
        return cls(geometry, data, np.array(known.drift), sample, known.heights)

    def sinogram(self, row: int, raw: RawSinogram, screenings: Screenings) -> Sinogram:
        """Return a row, mended and normalised as a part of this volume."""
        faults, own = screenings.examined(row, raw)
        if faults and self.drift.any() and not faults.drift.any():
            # A row without air cannot show the drift, yet its level must agree with those that can.
            faults = faults._replace(drift=self.drift)
            own = estimate_data(raw, faults)
        return Sinogram.normalised(raw, faults, in_volume(own, self.data))


def estimate_volume(reader: Reader, team: Team) -> VolumeEstimates:
    """Estimate a volume from a few dozen of its rows."""
    screenings = reader.screenings(reader.mend)

    def raw(row: int) -> RawSinogram:
        return reader.read(range(row, row + 1)).row(row).or_air()

    rows = _telling_rows(Survey.of(reader, team))
    summaries = team.map(lambda row: _summary(row, screenings.slice(row, raw(row))), rows)
    signal, noise = np.array([(row.signal, row.data.noise.roughness) for row in summaries]).T
    has_sample = occupied_rows(signal, noise)
    occupied = [row for row, is_chosen in zip(summaries, has_sample, strict=True) if is_chosen]
    geometry, data = _pooled(summaries, occupied, has_sample & (signal > 0))
    drifts = [row.drift for row in summaries if row.drift is not None]
    volume = Volume(geometry, data, np.median(drifts, axis=0) if drifts else np.zeros(0))

    chosen = [occupied[index].number for index in evenly_spaced(len(occupied), _SAMPLED_ROWS)]
    raws = dict(zip(chosen, team.map(raw, chosen), strict=True))

    def sampled(volume: Volume) -> list[Sinogram]:
        return team.map(lambda row: volume.sinogram(row, raws[row], screenings), chosen)

    sinograms = sampled(volume)
    if geometry.beam:
        contrast = contrast_across_rows(volume, reader, team)
        data = data._replace(reach=LEAST_REACH if geometry.is_truncated else None)
    else:
        contrast = _contrast(sinograms, geometry, team)  # before the reach: it needs no wide grid
    if geometry.is_truncated and not geometry.beam:
        few = [sinograms[k] for k in evenly_spaced(len(sinograms), _REACH_ROWS)]
        reach = reach_of_volume(few, team)
        geometry = geometry._replace(is_truncated=bool(reach), reach=reach or 1.0)
        data = data._replace(reach=reach) if reach else as_whole(data)
        if not reach:  # only jitter has truncated the sample, so its air and noise have changed
            sinograms = sampled(replace(volume, data=data))
    return VolumeEstimates(
        timesteps=() if reader.timesteps is None else tuple(np.unique(reader.timesteps).tolist()),
        views=geometry.views,
        coverage=geometry.coverage,
        scale=data.scale,
        air=data.air.level or 0.0,
        drift=tuple(volume.drift.tolist()) if volume.drift.any() else (),
        truncated_ends=data.air.truncated_ends,
        reach=data.reach,
        noise=data.noise.level,
        roughness=data.noise.roughness,
        counting_depth=data.noise.counting_depth if data.noise.counting_depth < math.inf else None,
        noise_spectrum=data.noise.spectrum,
        hardening=data.hardening,
        **estimate_sample(sinograms, contrast, geometry)._asdict(),
    )


def _telling_rows(survey: Survey) -> list[int]:
    """Return rows from all over the detector, the strongest, and those of the widest shadow."""
    measured = np.flatnonzero(~survey.is_hidden)
    if measured.size <= _IN_SAMPLE + _ANYWHERE:
        return measured.tolist()
    rows = {*survey.sample_rows(_IN_SAMPLE), *measured[evenly_spaced(measured.size, _ANYWHERE)]}
    rows |= {survey.signal.argmax(), *rows_about(survey.widest_row, 3, range(survey.signal.size))}
    return [int(row) for row in sorted(rows) if not survey.is_hidden[row]]


class _RowSummary(NamedTuple):
    number: int
    data: DataEstimates
    geometry: ScanGeometry
    signal: float  # the standard deviation along the detector, less the noise
    largest: float  # line integral
    ends: tuple[float, float]  # the least and the greatest value at the detector's ends
    drift: np.ndarray | None  # None if the row shows no air


def _summary(number: int, sinogram: Sinogram) -> _RowSummary:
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
