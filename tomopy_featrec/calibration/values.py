"""What a scan's values are, and by which counts its lost rays are recognised."""

import logging
from typing import Any

import numpy as np

from .._checks import warn
from ..io.scans.holes import without_holes
from ..machine.chunks import evenly_spaced
from ..preprocess.chance import FEWEST_COLUMNS, NOISE_VIEWS, OUTSTANDING
from ..preprocess.detector.blanks import blank_pixels
from ..preprocess.detector.fields import Fields
from ..preprocess.detector.normalise import KINDS
from ..preprocess.phase.paganin import DEEPEST
from ..preprocess.reader import fields_of
from ..preprocess.sinogram.air import detector_ends, find_air
from ..preprocess.sinogram.noise import difference_noise
from ..preprocess.source import Source
from .dark_level import dark_level

_ROWS = 9  # at most, from which counts are told from line integrals
_OPEN_BEAM = 0.5, 1.5  # the transmission that air may have; values above that must be counts

log = logging.getLogger(__name__)


def found_values(source: Source, mend: bool) -> dict[str, Any]:
    """Return the fields of a calibration that describe the values."""
    preparation = source.preparation
    kind = preparation.input_kind or ("counts" if _has_own_fields(source) else _kind_of(source))
    fields, found = fields_of(source, kind, mend), dict[str, Any]()
    found |= {"saturation": None, "gap_marker": None, "dark_noise": 0.0, "flats_spectrum": None}
    found["dark_level"] = 0.0
    if kind == "counts":
        found |= fields.limits(source.scan)._asdict()
        if source.scan.flats and not source.scan.darks:
            found["dark_level"] = _in_place_of_darks(source, fields) if mend else 0.0
    # Rebinning and stripe filters change the noise, so that only the views can show it.
    if not preparation.fan_beam and preparation.remove_stripe_method == "none":
        found["flats_spectrum"] = fields.noise_spectrum(source.factor)
    return found | {"input_kind": kind}


def _in_place_of_darks(source: Source, fields: Fields) -> float:
    if level := dark_level(source.scan, fields):
        log.info(
            "there are no darks, and the noise shows an offset of %.4g counts, which is "
            "subtracted; give --darks if you have them",
            level,
        )
    else:
        log.info("there are no darks, and the noise shows no offset; give --darks if there is one")
    return level


def _has_own_fields(source: Source) -> bool:
    """Tell whether there are flats or darks, and the views have not been normalised already."""
    scan = source.scan
    if not source.has_fields or scan.projections.source.dtype.kind != "f":
        return source.has_fields
    middle = slice(scan.shape[1] // 2, scan.shape[1] // 2 + 1)
    views, flats, darks = (own if own is None else np.nan_to_num(own) for own in scan.read(middle))
    assert views is not None
    fields = [own for own in (flats, darks) if own is not None]
    if all(np.isin(own, (0, 1)).all() for own in fields):  # some formats demand them
        return False
    if abs(views).max() < DEEPEST < np.median(fields[0]) / 2:
        warn("the views are far too faint for the flats, so they are taken as normalised already")
        return False
    return True


def _kind_of(source: Source) -> str:
    scan, views = source.scan, slice(None, None, -(-len(source.scan.theta) // NOISE_VIEWS))
    rows = [slice(row, row + 1) for row in evenly_spaced(scan.shape[1], _ROWS)]
    values = np.hstack([scan.projections.take(views).read(row) for row in rows])
    wanted = np.hstack([source.read_mask(row, views) for row in rows])
    if wanted.any() and not np.isfinite(values[wanted]).any():
        raise ValueError(
            "the scan has no finite value in the rows that were looked at; check its flat and dark "
            "fields, and take no logarithm twice"
        )
    values[~wanted | blank_pixels(values)] = np.nan
    kind = guess_kind(values, source.is_array)
    if kind != "line-integrals" and source.is_array:
        warn(
            f"the values are {kind} and no line integrals, so their negative logarithm is taken; "
            "if that is wrong, give input_kind='line-integrals'"
        )
    return kind


def guess_kind(projections: np.ndarray, presumes: bool = False) -> str:
    """Tell what projections without flats hold: a sample is dark, except in line integrals.

    A script promises line integrals, so that ``presumes`` them unless an open beam shows.
    """
    frames = without_holes(projections)
    views = frames.reshape(-1, frames.shape[-1])
    ends = np.median(detector_ends(views), axis=2).T
    contrast = views.mean(1, dtype=float) - ends.mean(1)
    is_clear = abs(contrast.mean()) > OUTSTANDING * contrast.std() / np.sqrt(contrast.size)
    if is_clear and contrast.mean() > 0:
        return "line-integrals"
    if presumes and not (is_clear and _shows_open_beam(frames)):
        return "line-integrals"
    if not is_clear:
        raise ValueError(
            "there are no flats, and the values do not show what they are; "
            f"give --input-kind {', '.join(KINDS[:-1])} or {KINDS[-1]}"
        )
    if np.median(ends) <= 0:
        raise ValueError(
            "the sample is darker than its surroundings, but those are not above zero, so the "
            "counts have an offset; give it as --darks, or give --input-kind line-integrals"
        )
    return "transmission" if np.median(ends, 0).max() < _OPEN_BEAM[1] else "counts"


def _shows_open_beam(frames: np.ndarray) -> bool:
    """Tell whether the ends are level and bright, and nothing is darker than no light at all."""
    views = frames[:, frames.std(axis=(0, 2)).argmax()]
    if views.shape[1] < FEWEST_COLUMNS:
        return False
    noise = difference_noise(views, 2)
    level = find_air(views, noise).level or 0.0
    return bool(level > _OPEN_BEAM[0] and np.quantile(views, 0.01) > -OUTSTANDING * noise)
