"""``calibrate``: the one place that decides about a scan, whatever its entry point."""

import logging
import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._checks import check_angles, warn
from ..angles import is_full_turn
from ..geometry import ViewTable
from ..machine.blas import one_blas_thread
from ..machine.team import Team
from ..methods import METHODS
from ..methods.options.options import Options
from ..methods.options.physics import exposure_of
from ..methods.options.timesteps import why_steps_are_poor
from ..preprocess.corrections import AxisLine, Corrections
from ..preprocess.reader import Reader
from ..preprocess.source import Source
from ..preprocess.survey import Survey
from .beams import check_beam, find_beam
from .data import Calibration
from .edge_levels import has_one_sign, usual_edge
from .exposure import stated_exposure, with_exposure
from .geometry.degrees import check_unit
from .geometry.settling import FoundGeometry, find_geometry
from .halves import lacking_thresholds
from .phase_length import stated_length, with_retrieval
from .plate import with_extent
from .probe import CHECKED_ROWS, Probe
from .size import check_size
from .values import found_values
from .volume import Volume, estimate_volume
from .weight import factor_for_slices, factor_for_volume
from .windows import Series

_OFF_CENTRE = 0.55  # of the detector's width, from the axis to its far end, for a wider grid
_SAME_ANGLE = 1e-3  # radians; files and hosts round them differently
_ESTIMATES: dict[str, Any] = dict.fromkeys(("weight_factor", "edge_height", "edge_errors"))

log = logging.getLogger(__name__)


def calibrate(source: Source, options: Options, axis: AxisLine | None, team: Team) -> Calibration:
    """Decide all that the options and the ``axis`` leave open. It reads a sample of the rows.

    A calibration among the options is taken as it is, and is only completed if it lacks estimates
    that these options need.
    """
    source.check_rows(options.ndim)
    known, series = Calibration.given(options.calibration), Series.of(options, source)
    warn(why_steps_are_poor(series.counts, source.theta) if series else None)
    with one_blas_thread():
        if known:
            known = _fitted(known, source, options, axis)
            return _completed(known, probe_of(source, options, team, known), options)
        geometry = examined(probe_of(source, options, team), options, axis)
        return concluded(settled(geometry, is_given=bool(axis) or not options.refines), options)


def reader_of(source: Source, corrections: Corrections, options: Options) -> Reader:
    reader = Reader(source, corrections, options.mends, options.mend is not False)
    return reader.but(every_ray=options.method != "fbp")  # FBP would make up the rest of a view


def probe_of(
    source: Source, options: Options, team: Team, known: Corrections | None = None
) -> Probe:
    """Return a probe of the scan. Of a series, it looks at some steps from the whole length."""
    check_size(source, options, series := Series.of(options, source), team.device)
    given = known or replace(_as_given(source, options.mends), beam=options.beam)
    check_beam(source, options, given.beam)
    reader = reader_of(source, given, options)
    reader = reader.but(every_ray=True)
    if series:
        reader = reader.of_timesteps(series.overview.views, series.overview.timesteps)
    return Probe(reader, Survey.of(reader, team).occupied, team)


def plain_probe(source: Source, team: Team) -> Probe:
    """Return a probe that mends nothing, for work without a solve, which has no limit of size."""
    check_unit(source.theta, only_if_round=True)
    reader = Reader(source, _as_given(source, mend=False), mend=False, screens=False)
    return Probe(reader, Survey.of(reader, team).occupied, team)


def _as_given(source: Source, mend: bool) -> Corrections:
    views, middle = ViewTable.of(check_angles(source.scan.theta)), source.saved_shape[2] / 2
    return Corrections(views=views, center=middle, **found_values(source, mend))


def examined(probe: Probe, options: Options, axis: AxisLine | None) -> FoundGeometry:
    """Return the probe with the phase retrieved, and about its axis."""
    stated_exposure(probe.source, options)  # so that a wrong one is refused at once
    if probe.reader.beam:
        check_unit(probe.source.saved_scan.theta, only_if_round=True)
        return find_beam(with_retrieval(probe, options.paganin, False), axis, options.refines)
    retrieved = with_retrieval(probe, options.paganin, options.refines)
    found = find_geometry(retrieved, axis, _is_one_sample(probe, options), options.refines)
    check_unit(found.probe.source.saved_scan.theta, only_if_round=True)
    return found


def settled(geometry: FoundGeometry, is_given: bool) -> FoundGeometry:
    """Say what was found. Where the axis is a mere guess, a script is told and a file refused."""
    probe, is_settled, complaint, remedies = geometry
    for remedy in remedies:
        probe.source.tell(remedy)
    doubt, remarks = "the data cannot tell where the rotation axis is", [complaint]
    if not (is_settled or probe.source.is_array):
        warn(complaint)
        raise ValueError(
            f"{doubt} (the best guess is {probe.axis}); look for it with "
            "`featrec try --vary axis`, then give --rotation-axis"
        )
    # Air needs no axis.
    if not is_settled and (probe.reader.beam or probe.solved(probe.sample_rows(CHECKED_ROWS))):
        remarks.append(
            f"{doubt}{' in some rows' * probe.axis.is_by_row}, so it is taken to be the middle of "
            "the detector; if it is not, edges are doubled, so give the right one as center"
        )
    warn("; also, ".join(filter(None, remarks)))
    if is_settled and not is_given:
        log.info("%s the rotation axis at %s", "guessing" if complaint else "found", probe.axis)
    if probe.reader.roll:
        log.info("turning the frames by %.2f degrees, to stand the axis upright", probe.reader.roll)
    return geometry


def concluded(geometry: FoundGeometry, options: Options) -> Calibration:
    """Return the calibration of a scan whose geometry has been found."""
    sharp = geometry.probe  # whose trial solves are at hand
    probe = with_exposure(sharp, options, is_sound=not geometry.complaint)
    source, corrections = probe.reader.whole_source, probe.reader.corrections
    found = {own.name: getattr(corrections, own.name) for own in fields(Corrections)}
    if probe.reader.timesteps is not None:  # the probe has seen only some of the views
        found["views"] = ViewTable.of(check_angles(source.scan.theta))
    calibration = Calibration(
        **found,
        shape=(len(source.scan.theta), *source.saved_shape[1:]),
        binning=source.preparation.binning,
        grid=_grid(probe),
        is_one_sample=_is_one_sample(probe, options),
        warning=geometry.complaint,
        found_with={"axis": list(probe.axis.ends), "has_fields": source.has_fields},
    )
    if options.lamino_angle:
        calibration.found_with["lamino_angle"] = options.lamino_angle
    return _completed(calibration, probe, options, sharp)


def _is_one_sample(probe: Probe, options: Options) -> bool:
    return options.ndim == 3 or Survey.of(probe.reader, probe.team).is_one_sample


def _grid(probe: Probe) -> int:
    """A slice is as wide as the detector, or as all that a half acquisition sees."""
    source, size = probe.source, probe.source.columns
    reach = abs(probe.reader.centers(source.slices) - size / 2).max() + size / 2
    if reach <= _OFF_CENTRE * size or not is_full_turn(source.scan.theta):
        return size
    rows = [*probe.sample_rows(CHECKED_ROWS), Survey.of(probe.reader, probe.team).widest_row]
    is_cut = any(probe.sinogram(row).field_of_view.is_half_acquisition for row in rows)
    return 2 * math.ceil(reach) if is_cut else size


def _completed(
    known: Calibration, probe: Probe, options: Options, solved: Probe | None = None
) -> Calibration:
    """Add the estimates that these options need, in place of any that rest on other values."""
    basis = {"input_kind": known.input_kind, "paganin": known.paganin, "ndim": options.ndim or 2}
    basis["timesteps"] = np.ravel(options.views_per_timestep or []).tolist()
    if any(known.found_with.get(name) != value for name, value in basis.items()):
        known = replace(known, **_ESTIMATES, volumes=(), found_with=known.found_with | basis)
        known.edge_thresholds = {}
        known.is_one_sample |= options.ndim == 3
        is_shared = known.is_one_sample and not known.beam  # a trial of one row is parallel
        usual: tuple[float, float] | None = None if known.is_one_sample else (0.0, 0.0)
        if is_shared:
            usual = usual_edge(solved or probe)
        known.edge_height, known.edge_errors = usual or (None, None)
        known.has_one_sign = is_shared and has_one_sign(solved or probe)
    reader, team = reader_of(probe.reader.whole_source, known, options), probe.team
    series = Series.of(options, reader.source)
    if options.ndim == 3:
        estimated = {own.timesteps for own in known.volumes}
        readers = [reader] * (() not in estimated)
        if series:
            lacking = (own for own in series.windows if own.steps not in estimated)
            readers = [reader.of_timesteps(own.views, own.timesteps) for own in lacking]
        known.volumes += tuple(
            with_extent(estimate_volume(own, team), own, team) for own in readers
        )
    is_weighed = any(METHODS[own.method].reconstructs_image for own in options.requests)
    if known.weight_factor is None and is_weighed and options.lam is None:
        if series or known.beam:  # the trials take the sample to be still, and the beam parallel
            known.weight_factor = 1.0
        elif options.ndim == 3:
            volume = Volume.of(known.volumes[0], reader)
            known.weight_factor = factor_for_volume(volume, reader, options.tuning, team)
        elif known.is_one_sample:
            sinograms = team.map(probe.sinogram, probe.sample_rows(CHECKED_ROWS))
            known.weight_factor = factor_for_slices(sinograms, options.tuning, team)
    if known.is_one_sample and not (series or known.beam):
        known.edge_thresholds |= lacking_thresholds(known, probe, options)
    return known.replace()  # with the types that it has when it is loaded


def _fitted(
    known: Calibration, source: Source, options: Options, axis: AxisLine | None
) -> Calibration:
    """Return a given calibration for this source, or say why it does not fit."""
    theta, (views, rows, columns) = source.scan.theta, known.shape
    own = theta.size, source.saved_shape[2], source.preparation.binning
    if own != (views, columns, known.binning):
        raise ValueError(
            f"the calibration is for {views} views of {columns} columns at --binning "
            "{}, and this scan has {} of {} at {}; calibrate this one".format(known.binning, *own)
        )
    if abs(np.angle(np.exp(1j * (theta - known.views.theta)))).max() > _SAME_ANGLE:
        raise ValueError("the calibration is for other angles than these; calibrate this scan")
    if not known.is_as_checked or (axis and axis != known.axis):
        known.warning = None
    if axis:
        known.center, known.tilt = axis
    elif rows != source.saved_shape[1] and (known.tilt or known.axis.is_by_row):
        raise ValueError(
            f"the calibration's axis differs between its {rows} rows, and this scan has "
            f"{source.saved_shape[1]}; pass calibration.of_rows(range(first, end)) for these rows"
        )
    known.shape = views, *source.saved_shape[1:]
    if known.found_with.get("has_fields", source.has_fields) != source.has_fields:
        # One of the two scans is raw, and the other is what its flats have made of it.
        values = found_values(source, options.mends) | {"flats_spectrum": known.flats_spectrum}
        if known.found_with.get("input_kind") == known.input_kind:
            known.found_with["input_kind"] = values["input_kind"]
        known = known.replace(**values)
        known.found_with["has_fields"] = source.has_fields
    stated = {
        "input_kind": source.preparation.input_kind,
        "paganin": stated_length(source, options.paganin),
    }
    if options.exposure_angle is not None:
        stated["exposure_angle"] = exposure_of(
            options.exposure_angle, source.saved_scan.theta * known.angle_factor
        )
    _check_same_beam(known, options, rows != source.saved_shape[1])
    for name, value in stated.items():
        own = getattr(known, name)
        if value is not None and value != own and (isinstance(own, str) or abs(value - own) > 1e-6):
            raise ValueError(
                f"{name} is {value} here, but {own} in the calibration; leave it out, or change it "
                "in the calibration"
            )
    warn(known.warning)
    return known


def _check_same_beam(known: Calibration, options: Options, has_other_rows: bool) -> None:
    """The lean may be the one that was stated to the calibration, or the one that it found."""
    beam, asked = known.beam, options.beam or known.beam
    if beam and asked and asked.lamino_angle == known.found_with.get("lamino_angle"):
        asked = replace(asked, lamino_angle=beam.lamino_angle)
    if asked != beam:
        raise ValueError(
            "the calibration is for another beam; leave out lamino_angle and source_distance, or "
            "calibrate this scan with them"
        )
    if beam and not beam.is_flat and has_other_rows:
        raise ValueError("the calibration is for rays that cross rows, and needs all of its rows")


def for_later_use(options: Options) -> Options:
    """A calibration that names no feature also gets the threshold of the default edge map."""
    is_open = options.feature is None and options.sigma is None
    return replace(options, feature="canny") if is_open else options
