"""The length of Paganin's filter for a scan: from its flags, its file or its fringes."""

import logging
import math

from .._checks import warn
from ..preprocess.phase import choice
from ..preprocess.preparation import Preparation
from ..preprocess.source import Source
from .probe import Probe

_WAVELENGTH_TIMES_ENERGY = 1.23984198e-3  # µm keV

log = logging.getLogger(__name__)


def with_retrieval(probe: Probe, given: float | str | None, refines: bool) -> Probe:
    """Return a probe whose reader retrieves the phase, if the user or plain fringes ask for it."""
    source = probe.source
    length = stated_length(source, given)
    if isinstance(given, str):
        length = choice.automatic_length(found_length(probe))
        warn(None if length else choice.NO_FRINGES)
    elif length is None:
        length = (found_length(probe, choice.HARMFUL_FRINGE) or 0.0) if refines else 0.0
        if 0 < length <= source.saved_shape[2] / 2:
            source.tell(
                f"the views have phase fringes, so they are filtered with paganin={length:.3g}"
            )
            return probe.corrected(paganin=length)
        length = 0.0
    if choice.checked_length(length, source.saved_shape[2]):
        log.info("retrieving the phase with Paganin's filter, %.3g pixels long", length)
        return probe.corrected(paganin=float(length))
    return probe


def found_length(probe: Probe, least: float = 0.0) -> float | None:
    """Return the length that the fringes in the middle of the sample ask for."""
    source, (middle,) = probe.source, probe.sample_rows(1)
    rows = source.detector_rows(source.slices)
    read = probe.reader.unfiltered_rows
    return choice.found_length(read, range(rows.start, rows.stop), source.rows[middle], least)


def stated_length(source: Source, given: float | str | None) -> float | None:
    """Return the length that the user has fixed, which is 0 for no filter, if there is one."""
    preparation, ratio = source.preparation, _delta_over_beta(source.preparation)
    _check_flags(preparation, given)
    if given is not None:
        return None if isinstance(given, str) else given
    if preparation.retrieve_phase_method == "none":
        return 0.0
    return _length_from_physics(source, ratio) if ratio else None


def _delta_over_beta(preparation: Preparation) -> float | None:
    alpha = preparation.retrieve_phase_alpha
    return 1 / (4 * math.pi**2 * alpha) if alpha else preparation.delta_beta


def _check_flags(preparation: Preparation, given: float | str | None) -> None:
    method, ways = (
        preparation.retrieve_phase_method,
        "--paganin, --delta-beta or --retrieve-phase-alpha",
    )
    count = (
        (given is not None) + bool(preparation.delta_beta) + bool(preparation.retrieve_phase_alpha)
    )
    if count > 1:
        raise ValueError(f"give only one of {ways}, as each sets the length of Paganin's filter")
    if method == "none" and (given or preparation.delta_beta):
        raise ValueError("--retrieve-phase-method none turns the filter off; leave one flag out")
    asks_for_filter = method == "paganin" or preparation.energy or preparation.propagation_distance
    if asks_for_filter and not count and method != "none":
        raise ValueError(f"to retrieve the phase, also give {ways}")


def _length_from_physics(source: Source, delta_over_beta: float) -> float:
    preparation, stated = source.preparation, source.scan.acquisition
    energy = preparation.energy or stated.energy
    distance = preparation.propagation_distance or stated.distance
    pixel = source.voxel_size and source.voxel_size[-1] / source.factor
    if not (energy and distance and pixel):
        needed = {"--energy": energy, "--propagation-distance": distance, "--pixel-size": pixel}
        lacking = " and ".join(flag for flag, value in needed.items() if not value)
        raise ValueError(
            f"the scan does not state all that Paganin's filter needs; give {lacking}, or give "
            "its length in pixels as --paganin"
        )
    log.info(
        "taking delta/beta = %.4g at %.4g keV, a distance of %.4g mm and pixels of %.4g um",
        *(delta_over_beta, energy, distance, pixel),
    )
    squared = _WAVELENGTH_TIMES_ENERGY / energy * 1000 * distance * delta_over_beta / (4 * math.pi)
    return math.sqrt(squared) / pixel
