"""The length of Paganin's filter for a scan: from its flags, its file or its fringes."""

import logging
import math
import warnings

from ..phase import choice
from .preparation import Preparation
from .probe import ScanProbe
from .selection import Selection

_WAVELENGTH_TIMES_ENERGY = 1.23984198e-3  # µm keV

log = logging.getLogger(__name__)


def with_retrieval(probe: ScanProbe, given: float | str | None) -> ScanProbe:
    """Return a probe whose reader retrieves the phase if it should. Warn of undeclared fringes."""
    selection = probe.reader.selection
    preparation, ratio = selection.preparation, _delta_over_beta(selection.preparation)
    _check_flags(preparation, given)
    if isinstance(given, str):
        length = choice.automatic_length(found_length(probe))
        if not length:
            warnings.warn(choice.NO_FRINGES, stacklevel=2)
    elif given is not None:
        length = given
    elif preparation.retrieve_phase_method == "none":
        length = 0.0
    elif ratio:
        length = _length_from_physics(selection, ratio)
    else:
        length = 0.0
        if why := choice.why_fringes_harm(found_length(probe), selection.factor):
            warnings.warn(why, stacklevel=2)
    if choice.checked_length(length, selection.saved_shape[2]):
        log.info("retrieving the phase with Paganin's filter, %.3g pixels long", length)
        return probe.with_physics(probe.reader.exposure_angle, length)
    return probe


def found_length(probe: ScanProbe) -> float | None:
    """Return the length that the fringes in the middle of the sample ask for."""
    selection, (middle,) = probe.reader.selection, probe.sample_rows(1)
    rows = selection.detector_rows(selection.slices)
    read = probe.reader.unfiltered_rows
    return choice.found_length(read, range(rows.start, rows.stop), selection.rows[middle])


def states_phase(preparation: Preparation, given: float | str | None) -> bool:
    """Tell whether the user has fixed the length, or chosen to have none."""
    is_off = preparation.retrieve_phase_method == "none"
    return isinstance(given, float) or is_off or bool(_delta_over_beta(preparation))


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


def _length_from_physics(selection: Selection, delta_over_beta: float) -> float:
    preparation, stated = selection.preparation, selection.scan.acquisition
    energy = preparation.energy or stated.energy
    distance = preparation.propagation_distance or stated.distance
    pixel = selection.voxel_size and selection.voxel_size[-1] / selection.factor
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
