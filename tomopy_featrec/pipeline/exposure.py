"""The angle by which a scan's stage turned during one exposure: as given, or from its file."""

import logging
import math
import warnings
from dataclasses import replace

from ..arguments.options import Options
from ..arguments.physics import OVERLAPPING, exposure_of, usual_step
from ..inspection.prediction import predict
from ..inspection.trials import Trial
from ..methods import METHODS
from .axis_line import AxisLine
from .probe import ScanProbe
from .selection import Selection

_COLUMNS, _VIEWS = 256, 96  # of the trials
# The loss on left-out views with a smear over that without. A true smear gives up to 1.15.
_REFUTED = 1.4

log = logging.getLogger(__name__)


def exposure_angle(selection: Selection, options: Options) -> float:
    """Return the radians, and say where they come from."""
    stated, theta = selection.scan.acquisition, selection.saved_theta
    step, source = usual_step(theta), "as given"
    if options.exposure_angle is not None:
        angle = exposure_of(options.exposure_angle, theta)
    elif not (_can_use_it(options) and stated.exposure_time and (stated.speed or stated.period)):
        return 0.0
    else:
        source = f"from the file's exposure time of {stated.exposure_time:.4g} s and its "
        if stated.speed:
            angle = math.radians(stated.speed * stated.exposure_time)
            source += f"speed of {stated.speed:.4g} degrees/s"
        else:
            angle = step * stated.exposure_time / (stated.period or math.inf)
            source += f"period of {stated.period:.4g} s"
        if angle > OVERLAPPING * step:
            log.info(
                "taking this for a step scan, as the angle %s exceeds the step between views; "
                "give --exposure-angle if the stage did turn during the exposures",
                source,
            )
            return 0.0
    if angle:
        log.info(
            "modelling a fly scan that turns by %.4g degrees in each exposure, %s; each angle is "
            "taken as the middle of its exposure, and if it is the start, the result is turned by "
            "%.2g degrees",
            *(math.degrees(angle), source, math.degrees(angle) / 2),
        )
    return angle


def with_checked_exposure(probe: ScanProbe, axis: AxisLine, options: Options) -> ScanProbe:
    """Test the smear on left-out views. A period alone does not say that the stage kept turning."""
    reader = probe.reader
    if not (reader.exposure_angle and _is_refuted(probe, axis)):
        return probe
    why = "left-out views are sharper than the exposure angle allows"
    if options.exposure_angle is None and not reader.selection.scan.acquisition.speed:
        log.info("%s, so this is taken for a step scan after all", why)
        return probe.with_physics(0.0, reader.paganin)
    warnings.warn(
        f"{why}, which gives false edges; give a smaller --exposure-angle, or 0 for a step scan",
        stacklevel=2,
    )
    return probe


def _can_use_it(options: Options) -> bool:
    return any("exposure_angle" in METHODS[request.method].takes for request in options.requests)


def _is_refuted(probe: ScanProbe, axis: AxisLine) -> bool:
    rows = probe.sample_rows(1)
    sinogram = probe.sinogram(rows[0], axis.centers(probe.reader.selection, rows)[0])
    trial = Trial.of(sinogram, _COLUMNS, _VIEWS)
    smeared, sharp = predict(trial), predict(replace(trial, exposure_angle=0.0))
    return bool(smeared and sharp and smeared.loss > _REFUTED * sharp.loss)
