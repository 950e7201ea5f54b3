"""What a single row shows: its faults, air, noise, beam hardening and scale."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .faults.screening import screen, with_stripes
from .sinogram.air import always_shows_air, find_air
from .sinogram.faults import Faults
from .sinogram.hardening import Hardening, estimate_hardening
from .sinogram.noise import counting_depth, estimate_noise
from .sinogram.raw import RawSinogram
from .sinogram.sinogram import DataEstimates, Sinogram, corrected_views, usable_rays

AIR_REACH = 2  # rows on each side of a row of air that must show no sample either


def estimate_data(raw: RawSinogram, faults: Faults | None) -> DataEstimates:
    """Return what a row shows once these faults are mended. Each step needs those before it."""
    measured = usable_rays(raw, faults)
    views, used = corrected_views(raw, faults, measured), np.asarray(measured.any(axis=1))
    stripe_spread = faults.stripe_spread if faults else 0.0
    noise = estimate_noise(
        views, measured, raw.theta, stripe_spread, raw.flats_spectrum, raw.timesteps
    )
    is_air = always_shows_air(views, used, raw.timesteps, noise.roughness)
    air = find_air(views[used], noise.roughness)
    views = air.subtracted(views, measured)
    noise = noise._replace(counting_depth=counting_depth(views, measured, noise.level))
    # Only a parallel view has the mass of its slice, by which hardening is found.
    can_harden = faults is not None and not any(air.truncated_ends) and not raw.beam
    hardening = estimate_hardening(views, measured, raw.timesteps) if can_harden else Hardening()
    scale = float(abs(hardening.undone(views)).max()) or 1.0
    return DataEstimates(air, noise, hardening, scale, is_air)


def calibrated_slice(raw: RawSinogram) -> Sinogram:
    """Return a slice that stands alone, without a search for faults."""
    return Sinogram.normalised(raw, None, estimate_data(raw, None))


class _Screened(NamedTuple):
    """What is kept of a row. It is small, as it is kept for every row of a volume."""

    checksum: int
    faults: "_SparseFaults | None"
    center: float | None = None  # about which the rest was found
    estimates: DataEstimates | None = None


@dataclass
class Screenings:
    """Screens a row when it is first asked for, and remembers the result.

    The search for the axis, a volume's calibration and its overlapping slabs all ask for the same
    rows. A row whose values have changed meanwhile, by alignment or rebinning, is screened anew.
    Without ``mend`` no faults are looked for.
    """

    mend: bool
    _rows: dict[int, _Screened] = field(default_factory=dict)

    def faults_for_any_axis(self, row: int, raw: RawSinogram) -> Faults | None:
        """Return the faults that do not depend on the axis: all but the stripes."""
        faults = _unpacked(self._screened(row, raw).faults, raw)
        return faults and faults._replace(stripes=np.zeros_like(faults.stripes), stripe_spread=0.0)

    def examined(self, row: int, raw: RawSinogram) -> tuple[Faults | None, DataEstimates]:
        """Return all faults of a row, and what the row shows without them."""
        known = self._screened(row, raw)
        faults = _unpacked(known.faults, raw)
        if known.estimates is not None and known.center == raw.center:
            return faults, known.estimates
        faults = faults and with_stripes(raw, faults)
        estimates = estimate_data(raw, faults)
        self._rows[row] = _Screened(known.checksum, _packed(faults), raw.center, estimates)
        return faults, estimates

    def slice(self, row: int, raw: RawSinogram) -> Sinogram:
        """Return a row as a slice that stands alone."""
        return Sinogram.normalised(raw, *self.examined(row, raw))

    def _screened(self, row: int, raw: RawSinogram) -> _Screened:
        values = np.where(raw.measured, raw.values, np.nan).astype(np.float32, order="C")
        checksum = zlib.crc32(values.data, zlib.crc32(raw.theta.tobytes()))
        known = self._rows.get(row)
        if known is None or known.checksum != checksum:
            faults = screen(raw) if self.mend else None
            known = self._rows[row] = _Screened(checksum, _packed(faults))
        return known


class _SparseFaults(NamedTuple):
    rays: np.ndarray  # the flat indices of those that are left out
    striped_columns: np.ndarray
    stripes: np.ndarray
    stripe_spread: float
    drift: np.ndarray | float


def _packed(faults: Faults | None) -> _SparseFaults | None:
    if faults is None:
        return None
    rays, columns = np.flatnonzero(faults.left_out), np.flatnonzero(faults.stripes)
    drift = faults.drift if faults.drift.any() else 0.0
    return _SparseFaults(rays, columns, faults.stripes[columns], faults.stripe_spread, drift)


def _unpacked(sparse: _SparseFaults | None, raw: RawSinogram) -> Faults | None:
    if sparse is None:
        return None
    faults = Faults.none(*raw.values.shape)._replace(
        left_out=np.zeros(raw.values.shape, bool), stripe_spread=sparse.stripe_spread
    )
    faults.left_out.ravel()[sparse.rays] = True
    faults.stripes[sparse.striped_columns], faults.drift[:] = sparse.stripes, sparse.drift
    return faults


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


def as_whole(data: DataEstimates) -> DataEstimates:
    """Return the estimates without what jitter fakes: truncation, and noise at coarse scales."""
    finest = data.noise.level * float(data.noise.gain(np.array(np.pi)))
    noise = data.noise._replace(level=finest, roughness=finest, spectrum=())
    air = data.air._replace(truncated_ends=(False, False))
    return data._replace(air=air, noise=noise if data.noise.spectrum else data.noise)
