"""The default method: solve for the sharp gradient field v, then filter it into each feature.

v is kept free of curl by carrying its potential f, which also takes one projection instead of one
for each component. It minimises

    1/2 |blur R f - y|²_W  +  λ Σ w |v|  +  Σ |v along the edge|²,    v = ∇f,

where W compares rays along the detector (``data``), and the weights w and the edges are refitted to
v as it goes (``prior``). In a volume ∇ has three components, which couples the slices.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...faults.verdict import revised
from ...features.kernels import Kernel
from ...sinogram.fit import Fit
from ...sinogram.slices import Sinogram
from ..batch import Batch, Outcome, Solve
from . import constants as c
from .bounds import breaks_its_sign
from .data import EdgeData
from .evidence import Evidence, of_each_slice
from .finish import add_texture, smooth_staircases
from .maps import FeatureFilter
from .schedule import iterate
from .start import starting_image


class Solved(NamedTuple):
    """One slice's potential, and the views that it predicts unless it is blank."""

    sinogram: Sinogram
    potential: np.ndarray
    softness: float
    predicted: np.ndarray | None
    solve: Solve
    breaks_bounds: bool


def solve(batch: Batch, kernels: Sequence[Kernel]) -> list[Outcome]:
    """Return the maps of all kernels from one solve."""
    solved = solve_and_mend(batch)
    to_maps = FeatureFilter([one.potential for one in solved], kernels)

    def finish(index: int) -> Outcome:
        one = solved[index]
        maps = to_maps(index, one.softness - c.PRIORS[batch.ndim].sharpening)
        return Outcome(one.sinogram, maps, [one.solve])

    return batch.team.map(finish, batch.kept)


def solve_and_mend(batch: Batch) -> list[Solved]:
    """Solve, and solve again where that reveals faults in the views, or false bounds."""
    solved = solve_once(batch)
    if batch.is_rough:
        return solved
    lanes = list(range(len(solved)))
    for _ in range(c.MOST_SOLVES[batch.ndim] - 1):
        mended = dict(zip(lanes, batch.team.map(lambda k: _mended(solved[k]), lanes), strict=True))
        lanes = _solve_again(batch, solved, {k: one for k, one in mended.items() if one})
    # This comes last, as a spot makes negative streaks too.
    broken = {k: one.sinogram for k, one in enumerate(solved) if one.breaks_bounds}
    _solve_again(batch, solved, broken, without_bounds=True)
    return solved


def _solve_again(
    batch: Batch, solved: list[Solved], changed: dict[int, Sinogram], without_bounds: bool = False
) -> list[int]:
    """Replace the slices that have changed, or all of a slab, and return which those were."""
    lanes = list(range(len(solved)) if changed and batch.volume else changed)
    if lanes:
        # The tips of a bubble are too small to be noticed, but lie next to slices that are not.
        reach = c.HALO // 2 * (batch.ndim == 3)
        near = [n for n, k in enumerate(lanes) if min(abs(k - one) for one in changed) <= reach]
        again = replace(
            batch,
            sinograms=[changed.get(k, solved[k].sinogram) for k in lanes],
            report=partial(_report, batch, lanes),
            unbounded=near if without_bounds else (),
        )
        for k, one in zip(lanes, solve_once(again), strict=True):
            solved[k] = one
    return lanes


def _report(batch: Batch, lanes: list[int], lane: int, iteration: int, change: float) -> None:
    batch.report(lanes[lane], iteration, change)


def _mended(one: Solved) -> Sinogram | None:
    faults = None if one.predicted is None else revised(one.sinogram, one.predicted)
    return faults and one.sinogram.with_faults(faults)


def solve_once(batch: Batch) -> list[Solved]:
    evidence = [batch.volume] * len(batch.sinograms) if batch.volume else of_each_slice(batch)
    tuned = c.PRIORS[batch.ndim]
    lams = np.array([batch.tuning.weight(_automatic_lam(one, tuned)) for one in evidence])
    is_air = np.array([batch.tuning.leaves_blank(one) for one in batch.sinograms])
    blank = is_air | (lams >= 1)
    signs = np.where(blank, 0, [one.sign or 1 for one in evidence]).astype(np.float32)
    data = EdgeData(batch, evidence, signs)
    start, has_level = starting_image(batch, data, [one.level_is_known for one in evidence])
    bounded = [
        batch.tuning.bounds
        and bool(one.sign and has_level[k] and signs[k])
        and k not in batch.unbounded
        for k, one in enumerate(evidence)
    ]
    runs = iterate(batch, data, evidence, np.where(lams < 1, lams, 0.5), signs * bounded, start)
    del start  # The iteration has overwritten it, and it is as large as the batch.
    image = np.concatenate([run.solution for run in runs], axis=2, out=batch.new_images())
    smooth_staircases(batch, image)
    residual = data.residual(image)

    def judge(index: int) -> tuple[np.ndarray | None, Fit | None]:
        if blank[index]:
            return None, None
        one = batch.sinograms[index]
        views = one.values.astype(np.float32)
        predicted = views + one.unshifted(signs[index] * residual[..., index])
        return predicted, Fit.of_views(views, predicted, one.measured, one.theta, one.noise)

    judged = batch.team.map(judge, range(len(runs)))
    broken = batch.team.map(
        lambda k: bounded[k] and breaks_its_sign(image[..., k], evidence[k].contrast),
        range(len(runs)),
    )
    add_texture(batch, data, evidence, residual, image)
    lams[is_air & (batch.ndim == 2)] = 1

    def collect(index: int) -> Solved:
        (predicted, fit), run = judged[index], runs[index]
        solve = Solve(run.changes, run.converged, float(lams[index]), None, fit, bounded[index])
        potential = image[..., index] * signs[index]
        softness = evidence[index].softness
        return Solved(batch.sinograms[index], potential, softness, predicted, solve, broken[index])

    return batch.team.map(collect, range(len(runs)))


def _automatic_lam(evidence: Evidence, tuned: c.Prior) -> float:
    noise = c.USUAL_NOISE * (evidence.noise / c.USUAL_NOISE) ** tuned.noise_power
    least = tuned.least_lam * c.SHORT_LAM**evidence.shortness
    odds = float(np.hypot(tuned.lam_over_noise * noise * (1 - evidence.wedge / 3), least))
    return odds / (1 + odds)
