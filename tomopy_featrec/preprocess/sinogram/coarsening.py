"""A sinogram with wider pixels, for solves that need no detail."""

from dataclasses import replace

from .binning import binned, binned_mask
from .hardening import Hardening
from .noise import binned_noise
from .sinogram import Sinogram


def coarsened(sinogram: Sinogram, factor: int) -> Sinogram:
    """Return the mended views with ``factor`` columns binned into one, at the same scale."""
    values, usable = binned(sinogram.values, factor), binned_mask(sinogram.usable, factor)
    known, given = sinogram.estimates, values * sinogram.scale
    raw = sinogram.raw._replace(
        values=given, measured=usable, center=sinogram.center / factor, flats_spectrum=None
    )
    raw = raw._replace(beam=raw.beam and raw.beam.binned(factor))
    estimates = known._replace(
        air=known.air._replace(level=known.air.level and 0.0),
        noise=binned_noise(known.noise, factor, given, usable),
        hardening=Hardening(),
    )
    return replace(
        sinogram, raw=raw, faults=None, estimates=estimates, values=values, usable=usable
    )
