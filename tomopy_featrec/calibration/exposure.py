"""The angle by which a scan's stage turned during one exposure: as given, or from its file."""

import logging
import math
from typing import NamedTuple

from .._checks import warn
from ..methods import METHODS
from ..methods.options.options import Options
from ..methods.options.physics import OVERLAPPING, WIDEST_EXPOSURE, exposure_of, usual_step
from ..preprocess.source import Source
from .probe import Probe
from .smear import is_smeared, loss_of_smear

# The loss on left-out views with a smear over that without. A true smear gives up to 1.15.
_REFUTED = 1.4

log = logging.getLogger(__name__)


class Exposure(NamedTuple):
    """The radians, and where they come from. A period alone does not say that the stage turned."""

    angle: float = 0.0
    origin: str = "as given"
    is_guess: bool = False


def stated_exposure(source: Source, options: Options) -> Exposure:
    """Return what the user has given, or else what the file implies."""
    stated, step = source.scan.acquisition, usual_step(source.saved_scan.theta)
    if options.exposure_angle is not None:
        return Exposure(exposure_of(options.exposure_angle, source.saved_scan.theta))
    if not (_can_use_it(options) and stated.exposure_time):
        return Exposure()
    time = stated.exposure_time
    origin = f"from the file's exposure time of {time:.4g} s and its"
    if stated.speed:
        found = Exposure(
            math.radians(stated.speed * time), f"{origin} speed of {stated.speed:.4g} degrees/s"
        )
    elif stated.period:
        found = Exposure(
            step * time / stated.period, f"{origin} period of {stated.period:.4g} s", True
        )
    else:
        return Exposure()
    if found.angle > min(OVERLAPPING * step, WIDEST_EXPOSURE):
        return _as_step_scan(found, "exceeds the step between views, or 45 degrees")
    return found


def with_exposure(probe: Probe, options: Options, is_sound: bool) -> Probe:
    """Test the smear on left-out views, or look for one, and say what will be modelled.

    The geometry is found without it, as only a false smear does harm there.
    """
    exposure, source = stated_exposure(probe.source, options), probe.source
    is_open = options.refines and options.exposure_angle is None and _can_use_it(options)
    step = usual_step(source.saved_scan.theta)
    is_silent = not (exposure.angle or source.scan.acquisition.speed or source.preparation.fan_beam)
    is_open &= not probe.reader.beam  # the trials are parallel
    if is_open and is_silent and is_sound and is_smeared(probe, step):
        source.tell(
            "the views are smeared along circles, so this is taken for a fly scan with "
            f"exposure_angle='step', or {math.degrees(step):.4g} degrees"
        )
        return probe.corrected(exposure_angle=step)
    if exposure.angle and not probe.reader.beam and _is_refuted(probe, exposure.angle):
        if exposure.is_guess:
            exposure = _as_step_scan(exposure, "is refuted by left-out views")
        else:
            warn(
                "left-out views are sharper than the exposure angle allows, which gives false "
                "edges; give a smaller exposure_angle or --exposure-angle, or 0 for a step scan"
            )
    if not (degrees := math.degrees(exposure.angle)):
        return probe
    log.info(
        "modelling a fly scan that turns by %.4g degrees in each exposure, %s; each angle is taken "
        "as the middle of its exposure; if it is the start, the result is turned by %.2g degrees",
        *(degrees, exposure.origin, degrees / 2),
    )
    return probe.corrected(exposure_angle=exposure.angle)


def _as_step_scan(exposure: Exposure, why: str) -> Exposure:
    log.info(
        "taking this for a step scan, as the angle of %.4g degrees %s %s; give --exposure-angle "
        "if the stage did turn during the exposures",
        *(math.degrees(exposure.angle), exposure.origin, why),
    )
    return Exposure()


def _can_use_it(options: Options) -> bool:
    return any("exposure_angle" in METHODS[request.method].takes for request in options.requests)


def _is_refuted(probe: Probe, angle: float) -> bool:
    return loss_of_smear(probe, angle) > _REFUTED
