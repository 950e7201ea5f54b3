"""Describe a scan: its layout, angles and axis, whether FBP would do, and what a run will give."""

import argparse
from collections.abc import Callable

import numpy as np

from ..arguments.arrays import check_rows
from ..arguments.options import Options
from ..arguments.physics import degrees_or_step, length_or_auto
from ..arguments.timesteps import counts_from_text
from ..features.catalog import DEFAULT_SIGMA
from ..machine.memory import GIB
from ..pipeline.exposure import stated_exposure, with_exposure
from ..pipeline.findings import error_statement
from ..pipeline.forecast import Cost, Forecast
from ..pipeline.geometry import FoundGeometry, find_geometry
from ..pipeline.phase_length import with_retrieval
from ..pipeline.probe import ScanProbe
from ..pipeline.reader import ScanReader
from ..pipeline.series import series_of
from ..prepare.lost_rays import Loss
from ..scans import Scan
from ..scans.acquisition import Acquisition
from ..sinogram.angles import coverage, fbp_suffices, has_wedge, is_full_turn, views_needed
from ..sinogram.timesteps import usual_timestep
from . import flags

# The options that change the error, the time or the memory, and how each flag is read.
_AS_FOR_RECON: dict[str, Callable[[str], object]] = {
    "method": str,
    "ndim": int,
    "exposure_angle": degrees_or_step,
    "paganin": length_or_auto,
    "views_per_timestep": counts_from_text,
    "projector": str,
    "ncore": int,
    "memory_gb": float,
}
_UNITS = ("hours", 3600), ("minutes", 60), ("seconds", 1)


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_scan_flags(parser)
    parser.add_argument(
        "--sigma", type=float, default=DEFAULT_SIGMA, help="the smoothing at which to judge"
    )
    parser.add_argument("--feature", help="those whose error to estimate, separated by commas")
    for name, kind in _AS_FOR_RECON.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, help="as for recon")


def run(arguments: argparse.Namespace) -> None:
    with flags.sampled_scan(arguments) as scan:
        _describe(scan, arguments)


def _describe(scan: Scan, arguments: argparse.Namespace) -> None:
    features = arguments.feature and arguments.feature.split(",")
    options = Options(
        features,
        arguments.sigma or None,
        **{name: getattr(arguments, name) for name in _AS_FOR_RECON},
    )
    reader = ScanReader(scan, flags.preparation_of(arguments))
    selection = reader.selection
    check_rows(len(selection.rows), options.ndim)
    series = series_of(selection, options)
    probe = ScanProbe.of(reader, Options(ncore=options.ncore), series)
    columns, middle, theta = selection.columns, len(selection.rows) // 2, selection.theta
    sample, degrees = probe.reader.read(range(middle, middle + 1)), np.rad2deg(theta)

    _show("layout", f"{scan.layout}, {scan.projections.source.name}")
    _show("projections", "{} views x {} rows x {} columns".format(*scan.shape))
    _show("values", f"{reader.kind}, {scan.projections.source.dtype.name}")
    for role, stack in (("flats", scan.flats), ("darks", scan.darks)):
        _show(role, stack.shape[0] if stack else "none")
    pixel = selection.voxel_size and f"{selection.voxel_size[-1] / selection.factor:g} um"
    _show("pixel size", pixel or "unknown; --pixel-size gives the result a scale")
    if (selected := (theta.size, len(selection.rows), columns)) != scan.shape:
        _show("selected", "{} views x {} slices x {} columns".format(*selected))
    step = np.median(np.diff(np.sort(degrees)))
    _show("angles", f"{degrees[0]:.6g} to {degrees[-1]:.6g} degrees, typical step {step:.4g}")
    turn = ", in a full turn" if is_full_turn(theta) else ""
    _show("coverage", f"{np.rad2deg(coverage(theta)):.0f} of 180 degrees{turn}")
    if series:  # from here on, the usual time step is judged
        theta = theta[series.views_of(usual_timestep(series.counts))]
        _show("time steps", f"{len(series.counts)}, usually of {theta.size} views")
    _show("dead pixels", f"{sample.losses[0, Loss.DEAD]} in row {selection.rows[middle]}")
    center = flags.center_of(arguments)
    if stated := _stated(scan.acquisition):
        _show("stated", stated)
    exposure = stated_exposure(selection, options)
    geometry = find_geometry(center, with_retrieval(probe, options.paganin))
    _show("rotation axis", _axis(geometry, center is not None))
    _show("fit", geometry.complaint or "nothing speaks against the axis and the angles")
    sigma = arguments.sigma
    enough = "suffices" if fbp_suffices(theta, columns, sigma) else "does not suffice"
    needed = views_needed(columns, sigma)
    _show("FBP", f"{enough} at sigma {sigma:g}: it needs {needed} even views over 180 degrees")
    if geometry.is_settled and sigma:
        probe = with_exposure(geometry.probe, geometry.axis, exposure)
        forecast = Forecast(probe, geometry.axis, options, series)
        names = (request.given for request in options.requests)
        statement = error_statement(
            dict(zip(names, forecast.errors, strict=True)), has_wedge(theta)
        )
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
        return f"{geometry.axis}, as given"
    if geometry.is_settled and not geometry.complaint:
        return str(geometry.axis)
    return f"the data cannot tell; the best guess is {geometry.axis}"


def _show(label: str, value: object) -> None:
    print(f"{label:<15}{value}", flush=True)
