"""The method's weight and its number of iterations, from what calibration has estimated."""

import math
from dataclasses import replace

import numpy as np

from ...operators.plan import Plan, SampleEstimates, ScanGeometry, Tuning
from . import constants as c


def plan_edge(plan: Plan, sample: SampleEstimates) -> Plan:
    """Return the plan with all that the solve needs.

    The iterations are counted beforehand, so that all slabs of a volume run as many.
    """
    lam, geometry = _lam(plan, sample), plan.geometry
    reach = c.SEAM_REACH + (c.WEDGE_SEAM_REACH - c.SEAM_REACH) * wedge_share(geometry)
    reach = c.TRUNCATED_SEAM_REACH if geometry.is_truncated else reach
    return replace(
        plan,
        sample=sample,
        lam=lam,
        needed_iterations=_iterations(plan, weight_of(lam)),
        is_bounded=_starts_bounded(plan.tuning, sample),
        psf=(
            sample.blur_variance + c.ALIASING_BLUR,
            sample.blur_variance if plan.ndim == 3 else 0.0,
        ),
        seam_reach=reach + 2 * math.sqrt(sample.blur_variance),
    )


def coarse_plan(plan: Plan) -> Plan:
    """Return the plan for the whole of a wide sample, on its coarse grid."""
    assert plan.outside is not None
    (grid, factor), scan, sample = plan.outside, plan.geometry, sample_of(plan)
    geometry = scan._replace(columns=scan.columns // factor, radius=scan.radius / factor)
    sample = sample._replace(
        contrast=sample.contrast * factor,
        relative_noise=sample.relative_noise / factor**1.5,
        blur_variance=0.0,
    )
    tuning = Tuning(lam=c.COARSE_LAM if plan.lam < 1 else 1, bounds=plan.is_bounded)
    return plan_edge(
        replace(plan, geometry=geometry, grid=grid, tuning=tuning, outside=None), sample
    )


def sample_of(plan: Plan) -> SampleEstimates:
    assert plan.sample is not None, "the plan has not been through plan_edge"
    return plan.sample


def weight_of(lam: float) -> float:
    """Return the regularisation weight. From ``lam`` = 1 on the slice is zero, and any will do."""
    return lam / (1 - lam) if lam < 1 else 1.0


def wedge_share(geometry: ScanGeometry) -> float:
    """Return from 0 without a missing wedge to 1 with a wide one."""
    return _gap_share(geometry, c.WEDGE_DEGREES)


def is_time_for_bounds(plan: Plan, iteration: int) -> bool:
    """Tell whether an iteration keeps to any bounds. The last ones never do."""
    return iteration < c.BOUNDED_SHARE * plan.iterations


def solved_radius(plan: Plan, iteration: int) -> float:
    """Return how far from the axis an iteration works.

    A slab skips its corners if views from all sides have seen air there. That holds in a second
    solve too, whose density may have both signs.
    """
    geometry = plan.geometry
    is_whole = not (geometry.is_truncated or wedge_share(geometry))
    is_due = _starts_bounded(plan.tuning, sample_of(plan)) and is_time_for_bounds(plan, iteration)
    if plan.ndim == 3 and plan.timesteps == 1 and is_whole and is_due:
        return geometry.radius_in_voxels + c.CORNER_MARGIN
    return math.inf


def noise_colour(plan: Plan) -> float:
    """Return from 0 for white noise to 1 for noise that lies mostly at coarse scales."""
    coarse, fine = plan.data.noise.gain(np.array(c.COLOUR_FREQUENCIES))
    return float(np.interp(np.log(coarse / fine), np.log(c.COLOUR_RATIOS), [0, 1]))


def _starts_bounded(tuning: Tuning, sample: SampleEstimates) -> bool:
    return tuning.bounds and bool(sample.sign) and sample.level_is_known


def _gap_share(geometry: ScanGeometry, degrees: tuple[int, int]) -> float:
    return float(np.interp(180 - np.rad2deg(geometry.coverage), degrees, [0, 1]))


def _cone_share(geometry: ScanGeometry) -> float:
    """Return for laminography's missing cone what ``wedge_share`` is for a wedge as wide."""
    lean = geometry.beam.rays(geometry.table.theta).lean if geometry.beam else 0.0
    return float(np.interp(2 * np.rad2deg(abs(lean)), c.WEDGE_DEGREES, [0, 1]))


def _lam(plan: Plan, sample: SampleEstimates) -> float:
    tuning, tuned, geometry = plan.tuning, c.PRIORS[plan.ndim], plan.geometry
    if tuning.lam is not None:
        return tuning.lam
    if tuning.skips(plan.data):
        return 1.0
    noise = c.USUAL_NOISE * (sample.relative_noise / c.USUAL_NOISE) ** tuned.noise_power
    for_noise = tuned.weight_over_noise * noise * (1 - c.WEDGE_RELIEF * wedge_share(geometry))
    least = tuned.least_weight * c.SHORT_ARC_WEIGHT ** _gap_share(geometry, c.SHORT_ARC_DEGREES)
    for_noise *= plan.data.noise.pixel_share**tuned.blur_power
    for_noise *= c.FAINT_WEIGHT**plan.data.is_faint
    weight = tuning.strength * plan.weight_factor * math.hypot(for_noise, least)
    weight *= tuned.coloured_weight ** noise_colour(plan) * _share_in_series(plan)
    return weight / (1 + weight)


def _share_in_series(plan: Plan) -> float:
    """Return a time step's weight over that of the same views alone."""
    coloured = c.COLOURED_SERIES_WEIGHT ** (noise_colour(plan) * (plan.timesteps > 1))
    return float(plan.timesteps**c.WEIGHT_BY_STEPS * coloured)


def _iterations(plan: Plan, weight: float) -> int:
    tuned, geometry = c.PRIORS[plan.ndim], plan.geometry
    sparsity = geometry.columns / (c.USUAL_COLUMNS_PER_VIEW * geometry.views)
    weight /= _share_in_series(plan)
    over_usual = max(weight, tuned.least_weight) / (tuned.weight_over_noise * c.USUAL_NOISE)
    smear = geometry.exposure_angle * geometry.columns / 2
    for_truncation = tuned.truncated_iterations**geometry.is_truncated
    for_truncation = c.FINE_ITERATIONS if plan.outside else for_truncation
    count = (
        tuned.iterations
        * sparsity**c.ITERATIONS_BY_SPARSITY
        * over_usual**c.ITERATIONS_BY_WEIGHT
        * tuned.wedge_iterations ** wedge_share(geometry)
        * max(for_truncation, tuned.wedge_iterations ** _cone_share(geometry))
        * c.FLY_ITERATIONS ** float(np.interp(smear, c.FLY_SMEAR, [0, 1]))
        * c.COLOURED_ITERATIONS ** noise_colour(plan)
        * c.SHORT_ARC_ITERATIONS ** _gap_share(geometry, c.SHORT_ARC_DEGREES)
        * c.SERIES_ITERATIONS ** (plan.timesteps > 1)
    )
    return min(max(math.ceil(count), c.FEWEST_ITERATIONS), c.MOST_ITERATIONS)
