"""Describe a scan: its layout, angles and axis, whether FBP would do, and what a run will give."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._checks import warn
from ..angles import coverage, fbp_suffices, has_wedge, is_full_turn, views_needed
from ..calibration.data import Calibration
from ..calibration.geometry.settling import FoundGeometry
from ..calibration.scan import calibrate, concluded, examined, for_later_use, probe_of
from ..calibration.windows import Series
from ..features.catalog import DEFAULT_SIGMA
from ..io.scans.acquisition import Acquisition
from ..io.volumes.draft import check_free
from ..machine.blas import one_blas_thread
from ..machine.memory import GIB
from ..machine.team import Team
from ..methods.options.options import Options
from ..methods.options.physics import degrees_or_step, length_or_auto, radians_of
from ..methods.options.timesteps import counts_from_text, why_steps_are_poor
from ..preprocess.detector.lost_rays import Loss
from ..preprocess.sinogram.timesteps import usual_timestep
from ..preprocess.source import Source
from ..run.context import RunContext
from ..run.findings import error_statement
from ..run.job import Job
from . import flags
from .forecast import Cost, Forecast

# The options that change the error, the time or the memory, and how each flag is read.
_AS_FOR_RECON: dict[str, Callable[[str], object]] = {
    "method": str,
    "ndim": int,
    "lamino_angle": radians_of,
    "source_distance": float,
    "exposure_angle": degrees_or_step,
    "paganin": length_or_auto,
    "views_per_timestep": counts_from_text,
    "projector": str,
    "ncore": int,
    "memory_gb": float,
    "calibration": str,
}
_UNITS = ("hours", 3600), ("minutes", 60), ("seconds", 1)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, "save the calibration in this JSON file")
    flags.add_scan_flags(parser)
    parser.add_argument("--refine", action=argparse.BooleanOptionalAction, help="as for recon")
    parser.add_argument(
        "--sigma", type=float, default=DEFAULT_SIGMA, help="the smoothing at which to judge"
    )
    parser.add_argument("--feature", help="those whose error to estimate, separated by commas")
    for name, kind in _AS_FOR_RECON.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help="as for recon")


def run(arguments: argparse.Namespace) -> None:
    features = arguments.feature and arguments.feature.split(",")
    options = Options(
        features,
        arguments.sigma or None,
        refine=arguments.refine,
        **{name: getattr(arguments, name) for name in _AS_FOR_RECON},
    )
    context, output = RunContext.of(options), arguments.output and Path(arguments.output)
    if output and output.suffix.lower() != ".json":
        raise ValueError(f"a calibration is JSON, so end --output in .json, not {output.name}")
    with flags.sampled_scan(arguments) as scan, one_blas_thread():
        source = Source(scan, flags.preparation_of(arguments))
        check_free([output] if output else [], source.files, overwrite=arguments.overwrite)
        with context.team() as team:
            asked = (
                for_later_use(replace(options, sigma=None)) if output and not features else options
            )
            calibration = _describe(source, asked, arguments, team)
        if output and not calibration:
            raise ValueError("a calibration needs the rotation axis; give --rotation-axis")
        if output and calibration:
            calibration.save(output)
            _show("calibration", output)
        if calibration and arguments.sigma:
            _foretell(Job(source, calibration, options, context, assesses=True), context)


def _describe(
    source: Source, options: Options, arguments: argparse.Namespace, team: Team
) -> Calibration | None:
    """Show what is found on the way to a calibration. There is none if the axis is a guess."""
    source.check_rows(options.ndim)
    scan, series, axis = (
        source.saved_scan,
        Series.of(options, source),
        flags.axis_of(arguments, source),
    )
    warn(why_steps_are_poor(series.counts, source.theta) if series else None)
    known = options.calibration and calibrate(source, options, axis, team)
    probe = probe_of(source, options, team, known)
    columns, middle, theta = source.columns, len(source.rows) // 2, source.theta
    sample, degrees = probe.reader.lines(range(middle, middle + 1)), np.rad2deg(theta)

    _show("layout", f"{scan.layout}, {scan.projections.source.name}")
    _show("projections", "{} views x {} rows x {} columns".format(*scan.shape))
    _show("values", f"{probe.reader.corrections.input_kind}, {scan.projections.source.dtype.name}")
    for role, stack in (("flats", scan.flats), ("darks", scan.darks)):
        _show(role, stack.shape[0] if stack else "none")
    pixel = source.voxel_size and f"{source.voxel_size[-1] / source.factor:g} um"
    _show("pixel size", pixel or "unknown; --pixel-size gives the result a scale")
    if (selected := (theta.size, len(source.rows), columns)) != scan.shape:
        _show("selected", "{} views x {} slices x {} columns".format(*selected))
    step = np.median(np.diff(np.sort(degrees)))
    _show("angles", f"{degrees[0]:.6g} to {degrees[-1]:.6g} degrees, typical step {step:.4g}")
    turn = ", in a full turn" if is_full_turn(theta) else ""
    _show("coverage", f"{np.rad2deg(coverage(theta)):.0f} of 180 degrees{turn}")
    if series:  # from here on, the usual time step is judged
        theta = theta[series.views_of(usual_timestep(series.counts))]
        _show("time steps", f"{len(series.counts)}, usually of {theta.size} views")
    _show("dead pixels", f"{sample.losses[0, Loss.DEAD]} in row {source.rows[middle]}")
    if stated := _stated(scan.acquisition):
        _show("stated", stated)
    geometry = (
        FoundGeometry(probe, True, known.warning) if known else examined(probe, options, axis)
    )
    _show("rotation axis", _axis(geometry, bool(known) or axis == geometry.probe.axis))
    for remedy in geometry.remedies:
        _show("corrected", remedy)
    _show("fit", geometry.complaint or "nothing speaks against the axis and the angles")

    sigma = arguments.sigma
    enough = "suffices" if fbp_suffices(theta, columns, sigma) else "does not suffice"
    needed = views_needed(columns, sigma)
    if not probe.reader.beam:
        _show("FBP", f"{enough} at sigma {sigma:g}: it needs {needed} even views over 180 degrees")
    return known or (concluded(geometry, options) if geometry.is_settled else None)


def _foretell(job: Job, context: RunContext) -> None:
    forecast, series, theta = Forecast(job, context), job.series, job.source.theta
    theta = theta[series.views_of(usual_timestep(series.counts))] if series else theta
    errors = dict(zip((own.given for own in job.options.requests), forecast.errors, strict=True))
    statement = error_statement(errors, has_wedge(theta))
    _show("error", statement or "not known, as it needs a sample and an iterative method")
    _show("run", _described(forecast.cost()))


def _described(cost: Cost) -> str:
    unit, size = next(own for own in _UNITS if cost.seconds >= 2 * own[1])
    cores = f"{cost.cores} core" + "s" * (cost.cores > 1)
    memory = f"{cost.peak_bytes / GIB:.1f} GiB of memory"
    return f"about {cost.seconds / size:.0f} {unit} on {cores}, and {memory}"


def _stated(acquisition: Acquisition) -> str:
    forms = "{:g} keV", "distance {:g} mm", "exposure {:g} s", "period {:g} s", "{:g} degrees/s"
    return ", ".join(form.format(own) for form, own in zip(forms, acquisition, strict=True) if own)


def _axis(geometry: FoundGeometry, is_given: bool) -> str:
    if is_given:
        return f"{geometry.probe.axis}, as given"
    if geometry.is_settled and not geometry.complaint:
        return str(geometry.probe.axis)
    return f"the data cannot tell; the best guess is {geometry.probe.axis}"


def _show(label: str, value: object) -> None:
    print(f"{label:<15}{value}", flush=True)
