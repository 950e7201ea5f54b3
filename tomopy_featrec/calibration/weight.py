"""Where the formula for the regularisation weight is in doubt, left-out views choose it.

The formula was tuned on white noise. Under blurred noise it holds only to a factor of two.
A time series keeps the formula, as these trials take the sample to be still.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..machine.team import Team
from ..methods.batch import Batch
from ..methods.left_out import END_ROWS, left_out_loss, views_to_leave_out, without_views
from ..operators.plan import Plan, Tuning
from ..preprocess.reader import Reader
from ..preprocess.sinogram.raw import rows_about
from ..preprocess.sinogram.sinogram import Sinogram
from ..preprocess.survey import Survey
from .plans import completed
from .trial_solves import batch_in_geometry, solutions_of, trial_batch
from .volume import Volume

_FACTORS = np.array([0.5, 1.0, 2.0])  # to try; the best lay within them on nearly every scan
_SLAB = 16  # rows: one full vector of lanes, and less than the thinnest slab of a run
_LEAST_NOISE = 0.05  # relative; with less, the weight is mostly that for the errors of pixels


def with_chosen_weights(batch: Batch, shared_factor: float | None) -> Batch:
    """Correct the weights of slices that stand alone: by a shared factor, or by each one's own."""
    factors = [shared_factor] * len(batch.plans)
    if shared_factor is None and (
        lanes := [k for k in batch.lanes if _is_in_doubt(batch.plans[k])]
    ):
        for lane, losses in zip(lanes, _losses(batch.only(lanes)).T, strict=True):
            factors[lane] = _best_factor(losses)
    plans = map(completed, batch.plans, [plan.sample for plan in batch.plans], factors)
    return replace(batch, plans=list(plans))


def factor_for_slices(sinograms: Sequence[Sinogram], tuning: Tuning, team: Team) -> float:
    """Return the factor for all slices of a scan, from a few that stand for them."""
    doubtful = [row for row in sinograms if row.estimates.noise.is_blurred]
    if not doubtful:
        return 1.0
    return _shared_factor(trial_batch(doubtful, team, tuning))


def factor_for_volume(volume: Volume, reader: Reader, tuning: Tuning, team: Team) -> float:
    """Return the factor for a volume, from a thin slab in the middle of its sample."""
    if not volume.data.noise.is_blurred:
        return 1.0
    survey, screenings = Survey.of(reader, team), reader.screenings(reader.mend)
    (middle,) = survey.sample_rows(1)
    stack = reader.read(rows_about(middle, _SLAB, next(p for p in survey.parts if middle in p)))
    sinograms = [volume.sinogram(row, stack.bridged_row(row), screenings) for row in stack.rows]
    batch = batch_in_geometry(sinograms, volume.geometry, team, tuning)
    plan = completed(replace(batch.plans[0], ndim=3, data=volume.data), volume.sample)
    ends = min(END_ROWS, len(sinograms) // 4)
    inner = slice(ends, len(sinograms) - ends)
    return _shared_factor(replace(batch, plans=[plan] * len(sinograms)), inner)


def _shared_factor(batch: Batch, lanes: slice = slice(None)) -> float:
    is_in_doubt = any(map(_is_in_doubt, batch.plans))
    return _best_factor(_losses(batch)[:, lanes].sum(axis=1)) if is_in_doubt else 1.0


def _is_in_doubt(plan: Plan) -> bool:
    """Tell whether the weight is an automatic one that blurred noise has a say in."""
    is_automatic = plan.tuning.lam is None and plan.lam < 1 and plan.data.noise.is_blurred
    return bool(is_automatic and plan.sample and plan.sample.relative_noise > _LEAST_NOISE)


def _losses(batch: Batch) -> np.ndarray:
    """Return the squared error ``(factors, lanes)`` on the left-out views.

    Their noise adds the same to each, so it need not be known.
    """
    left_out = [views_to_leave_out(sinogram) for sinogram in batch.sinograms]
    reduced, losses = without_views(batch, left_out), np.zeros((_FACTORS.size, len(left_out)))
    # The user's strength multiplies the weight that is chosen, and so has no say in it.
    plans = [replace(plan, tuning=Tuning(bounds=plan.tuning.bounds)) for plan in batch.plans]
    for factor, own in zip(_FACTORS, losses, strict=True):
        tried = replace(reduced, plans=[completed(plan, plan.sample, factor) for plan in plans])
        for lane, solution in enumerate(solutions_of(tried)):
            own[lane] = left_out_loss(batch.sinograms[lane], solution.residual, left_out[lane])
    return losses


def _best_factor(losses: Sequence[float] | np.ndarray) -> float:
    """Return the lowest point of a parabola through the losses, so like slices choose alike."""
    lighter, middle, heavier = losses
    bend = lighter - 2 * middle + heavier
    place = (lighter - heavier) / (2 * bend) if bend > 0 else np.sign(lighter - heavier)
    return float(_FACTORS[-1] ** np.clip(place, -1, 1))
