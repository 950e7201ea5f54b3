"""The default thresholds of edge maps, from a few slices that are solved from half of the views."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..features.catalog import DEFAULT_SIGMA, recipe_for
from ..features.edges.detectors import Detector
from ..features.edges.ghosts import threshold_from_halves
from ..methods import METHODS
from ..methods.batch import Solution
from ..methods.feature_filter import FeatureFilter
from ..methods.options.options import Options
from ..methods.options.requests import Request
from ..operators.plan import Tuning
from ..preprocess.rows import calibrated_slice
from ..preprocess.sinogram.raw import rows_about
from ..preprocess.sinogram.sinogram import Sinogram
from .data import Calibration
from .faint import with_faint_samples
from .probe import CHECKED_ROWS, Probe
from .reach import with_reaches
from .trial_solves import solutions_of, trial_batch
from .weight import with_chosen_weights

_FEWEST_DIRECTIONS = 12  # half as many show little of a sample, however sound the whole scan is
_ROWS_PER_SLICE = 128  # of a volume, for each slice that is solved; it keeps them a small part


def threshold_name(request: Request, tuning: Tuning) -> str | None:
    """Return what a calibration calls an edge map's threshold, if halves of the views can tell it.

    The other methods leave plain noise, which their maps show well enough.
    """
    detector = request.feature.detector
    if not (detector and detector.high is None and METHODS[request.method].reconstructs_image):
        return None
    given = (f", {k}={own}" for k, own in vars(tuning).items() if own != getattr(Tuning(), k))
    return f"{detector.name}, sigma={request.sigma or DEFAULT_SIGMA:g}{''.join(given)}"


def lacking_thresholds(
    known: Calibration, probe: Probe, options: Options
) -> dict[str, float | None]:
    """Return those that the options need and the calibration lacks. None leaves one to the map."""
    thresholds, solved = dict[str, float | None](), dict[int, list[tuple[Solution, Solution]]]()
    for request in options.requests:
        name, detector = threshold_name(request, options.tuning), request.feature.detector
        if name and detector and name not in known.edge_thresholds:
            sigma = request.sigma or DEFAULT_SIGMA
            # A Gaussian across the slices lowers the noise as the mean of so many rows does.
            depth = max(1, round(2 * math.sqrt(math.pi) * sigma)) if options.ndim == 3 else 1
            if depth not in solved:
                solved[depth] = _solved(known, probe, options, depth)
            maps = [
                (_maps(even, detector, sigma, known.grid), _maps(odd, detector, sigma, known.grid))
                for even, odd in solved[depth]
            ]
            thresholds[name] = threshold_from_halves(detector, maps) if maps else None
    return thresholds


def _solved(
    known: Calibration, probe: Probe, options: Options, depth: int
) -> list[tuple[Solution, Solution]]:
    """Return both halves of a few slices. Those of a volume are each the mean of some rows."""
    count, team = CHECKED_ROWS, probe.team
    if options.ndim == 3:
        count = min(count, math.ceil(probe.occupied.size / _ROWS_PER_SLICE))
    groups = [rows_about(row, depth, probe.source.slices) for row in probe.sample_rows(count)]
    slices = with_faint_samples([_mean(team.map(probe.sinogram, own)) for own in groups], team)
    slices = [own for own in slices if not options.tuning.skips(own.estimates)]
    if not slices or slices[0].directions < _FEWEST_DIRECTIONS:
        return []
    slices, is_odd = with_reaches(slices, team), slices[0].spread_views(2)

    def solved(views: np.ndarray) -> list[Solution]:
        batch = trial_batch([own.of_views(views) for own in slices], team, options.tuning)
        batch = with_chosen_weights(batch, known.weight_factor or 1.0)
        return solutions_of(replace(batch, mends=True))

    return list(
        zip(*team.map(solved, [np.flatnonzero(~is_odd), np.flatnonzero(is_odd)]), strict=True)
    )


def _mean(rows: Sequence[Sinogram]) -> Sinogram:
    if len(rows) == 1:
        return rows[0]
    values = np.mean([row.values * row.scale for row in rows], axis=0)
    measured = np.mean([row.usable for row in rows], axis=0) > 0.5
    raw = rows[len(rows) // 2].raw._replace(values=values, measured=measured)
    return calibrated_slice(raw.or_air())


def _maps(solution: Solution, detector: Detector, sigma: float, size: int) -> np.ndarray:
    kernels = recipe_for(detector.name).make(2, sigma=sigma).kernels
    maps = np.array(FeatureFilter([solution], kernels)(0)) * solution.sinogram.scale
    margin = max(0, (maps.shape[-1] - size) // 2)
    return np.asarray(maps[:, margin : margin + size, margin : margin + size], np.float32)
