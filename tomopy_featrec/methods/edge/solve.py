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
from .data import EdgeData
from .evidence import Evidence, of_each_slice
from .finish import add_texture, smooth_staircases
from .maps import FeatureFilter
from .schedule import iterate


class Solved(NamedTuple):
    """One slice's potential, and the views that it predicts unless it is blank."""

    sinogram: Sinogram
    potential: np.ndarray
    softness: float
    predicted: np.ndarray | None
    solve: Solve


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
    """Solve, let the prediction judge the views, and solve again where it found fault with them."""
    solved = solve_once(batch)
    lanes = list(range(len(solved)))
    for _ in range(0 if batch.is_rough else c.MOST_SOLVES[batch.ndim] - 1):
        mended = dict(zip(lanes, batch.team.map(lambda k: _mended(solved[k]), lanes), strict=True))
        if not any(mended.values()):
            break
        lanes = [k for k in lanes if mended[k] or batch.volume]
        sinograms = [mended[k] or solved[k].sinogram for k in lanes]
        again = replace(batch, sinograms=sinograms, report=partial(_report, batch, lanes))
        for k, one in zip(lanes, solve_once(again), strict=True):
            solved[k] = one
    return solved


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
    runs = iterate(batch, data, evidence, np.where(lams < 1, lams, 0.5))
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
    add_texture(batch, data, evidence, residual, image)
    lams[is_air & (batch.ndim == 2)] = 1

    def collect(index: int) -> Solved:
        (predicted, fit), run = judged[index], runs[index]
        solve = Solve(run.changes, run.converged, float(lams[index]), fit=fit)
        potential = image[..., index] * signs[index]
        return Solved(batch.sinograms[index], potential, evidence[index].softness, predicted, solve)

    return batch.team.map(collect, range(len(runs)))


def _automatic_lam(evidence: Evidence, tuned: c.Prior) -> float:
    noise = c.USUAL_NOISE * (evidence.noise / c.USUAL_NOISE) ** tuned.noise_power
    odds = float(np.hypot(tuned.lam_over_noise * noise * (1 - evidence.wedge / 3), tuned.least_lam))
    return odds / (1 + odds)
