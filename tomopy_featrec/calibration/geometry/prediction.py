"""How well a trial's geometry predicts views that its solve has not seen.

Few views leave an image so much freedom that it often fits them in a wrong geometry. It then fails
to predict the views that were left out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...machine.team import Team
from ...methods.batch import Batch, Solution
from ...methods.left_out import LEFT_OUT_EVERY, left_out_loss, without_views
from ...operators.plan import Tuning
from ...preprocess.chance import SIGNIFICANT
from ...preprocess.sinogram.air import air_rays
from ...preprocess.sinogram.binning import binned, binned_mask
from ...preprocess.sinogram.centring import nearest_columns, on_real_detector
from ...preprocess.sinogram.misfit import (
    BINNED_COLUMNS,
    derivative_noise,
    slopes,
    with_sound_slopes,
)
from ..trial_solves import solutions_of, trial_batch
from .trials import Trial

_QUICK_EVERY, _QUICK_ITERATIONS = 5, 24  # its single solve leaves out more views, and stops early
_FOLDS = 0, 3, 5  # three solves without some views and one of all views fill four lanes
# Of the views' slopes: what pixels, scatter and a hardening beam leave unexplained in a sound scan.
# What lies outside the field of view is only roughly known, so truncation leaves more.
_MODEL_ERROR, _TRUNCATED_MODEL_ERROR = 0.04, 0.08
_NOISE_MARGIN = 1.15  # the heavy weight for noisy views leaves some of the sample unexplained too
_MOST_NOISE = 0.04  # of the largest line integral; more hides where a shadow ends
_AIR_VIEWS = 2.5  # a pixel lies in air if so many views saw it there; one may be mistaken
_FEW_DIRECTIONS = 3  # with so few, too few views alone would double the misfit
_BAD_MISFIT = 1.5  # sound scans, simulated and measured, stay below this misfit
FAR_BETTER, BETTER = 0.75, 0.95  # one loss over another: in any case, and if most views agree
_PREDICTS = 0.5  # a loss; above it the prediction is so poor that a low misfit proves nothing
_CURED = 0.25  # the share of a loss that a remedy may leave, which is half of the error
# A loss and a coherence. Crystals diffract, so that each view's slopes are up to 13 % off.
_MOST_SCATTER, _INCOHERENT = 0.018, 0.1
_SCATTERED_MISFIT = 2.0  # measured noise can be so much stronger at coarse scales than it seems


class Prediction(NamedTuple):
    """``losses`` are the squared errors of the left-out views' slopes, as shares of all slopes.

    ``misfit`` is the part of those errors that stays when a view is used after all, over what noise
    and pixels explain. Too few views raise the losses, and only views in conflict raise the misfit.
    ``coherence`` is the correlation of that part between neighbouring views. ``noise`` is the part
    of the loss that no geometry removes.
    """

    losses: np.ndarray
    misfit: float
    coherence: float = 0.0
    noise: float = 0.0

    @property
    def loss(self) -> float:
        return float(self.losses.sum())

    @property
    def is_bad(self) -> bool:
        return self.misfit > _BAD_MISFIT

    @property
    def only_scatters(self) -> bool:
        """Whether the errors are slight and differ from view to view, as those of noise do."""
        if self.loss < _MOST_SCATTER:
            return self.coherence < _INCOHERENT
        return self.misfit < _SCATTERED_MISFIT and abs(self.coherence) < _INCOHERENT

    def cures(self, other: "Prediction") -> bool:
        """Tell whether the views fit, or at least most of what was wrong with ``other`` is gone."""
        return self.loss < _PREDICTS and (not self.is_bad or self.loss < _CURED * other.loss)

    def is_clearly_better_than(self, other: "Prediction", share: float = FAR_BETTER) -> bool:
        if self.loss < share * other.loss or self.losses.shape != other.losses.shape:
            return self.loss < share * other.loss
        gains = other.losses - self.losses
        is_steady = gains.mean() > SIGNIFICANT * gains.std() / np.sqrt(gains.size)
        return bool(is_steady and self.loss < BETTER * other.loss)


def predict(trial: Trial, bounds: bool = True) -> Prediction | None:
    """Return None where there is nothing to judge by: no sample, or an axis off the detector."""
    if not 0 < trial.center < trial.columns:
        return None
    sinogram = trial.sinogram()
    folds = [sinogram.spread_views(LEFT_OUT_EVERY, fold) for fold in _FOLDS]
    batch = trial_batch([sinogram], Team.alone(), Tuning(bounds=bounds))
    sinograms = [sinogram, *map(sinogram.without, folds)]
    batch = replace(batch, sinograms=sinograms, plans=[batch.plans[0]] * len(sinograms))
    solutions = solutions_of(batch)
    left_out = np.any(folds, axis=0)
    if solutions[0].is_empty or not left_out.any():
        return None
    seen, *predicted = _residuals_within_shadows(batch, solutions)
    unseen = np.zeros_like(seen)
    for fold, views in zip(folds, predicted, strict=True):
        unseen[fold] = (views - sinogram.values)[fold]
    arrays = [views[left_out] for views in (sinogram.values, seen, unseen)]
    is_truncated = sinogram.field_of_view.is_truncated
    model_error = _TRUNCATED_MODEL_ERROR if is_truncated else _MODEL_ERROR

    def compared(factor: int) -> Prediction:
        known = with_sound_slopes(binned_mask(sinogram.usable[left_out], factor))
        given, inside, outside = (slopes(binned(views, factor)) * known for views in arrays)
        signal = (given**2).sum() + 1e-30
        noise = derivative_noise(sinogram.noise_at, factor) ** 2 * known.sum() / signal
        allowed = _NOISE_MARGIN**2 * noise + model_error**2
        conflict = max(0.0, (inside * outside).sum()) / signal / allowed
        return Prediction((outside**2).sum(axis=1) / signal, math.sqrt(conflict), noise=noise)

    # In binned views the noise hides less.
    fine, coarse = compared(1), compared(max(1, trial.columns // BINNED_COLUMNS))
    sparsity = 1 + _FEW_DIRECTIONS / sinogram.directions
    errors = slopes(seen) * with_sound_slopes(sinogram.usable)
    coherence = float((errors[1:] * errors[:-1]).sum() / ((errors**2).sum() + 1e-30))
    # What neighbouring views share does not average out. With truncation they always share much.
    harm = 1.0 if is_truncated else math.sqrt(1 + max(0.0, coherence))
    misfit = harm * max(fine.misfit, coarse.misfit) / sparsity
    return fine._replace(misfit=misfit, coherence=coherence)


def quick_loss(trial: Trial) -> float:
    """Return a rough loss from one short solve, to tell whether a remedy is worth a full test.

    It is a share of the left-out views' slopes, as other angles leave out other views.
    """
    if not 0 < trial.center < trial.columns:
        return np.inf
    sinogram = trial.sinogram()
    left_out, batch = sinogram.spread_views(_QUICK_EVERY), trial_batch([sinogram], Team.alone())
    (plan,) = batch.plans
    plan = replace(plan, needed_iterations=min(plan.needed_iterations, _QUICK_ITERATIONS))
    (solution,) = solutions_of(without_views(replace(batch, plans=[plan]), [left_out]))
    signal = left_out_loss(sinogram, None, left_out)
    return left_out_loss(sinogram, solution.residual, left_out) / signal if signal else np.inf


def _residuals_within_shadows(batch: Batch, solutions: Sequence[Solution]) -> list[np.ndarray]:
    """Return the residuals without what the images hold where the views saw only air.

    An image that may spill into the air, with both signs, explains almost any smooth half turn.
    """
    sinogram = batch.sinograms[0]
    residuals = [np.array(solution.residual) for solution in solutions]
    if sinogram.estimates.air.level is None or sinogram.noise > _MOST_NOISE:
        return residuals
    is_air = air_rays(abs(sinogram.values), np.ones_like(sinogram.usable), sinogram.noise)
    beside = np.cumprod(is_air, axis=1) | np.cumprod(is_air[:, ::-1], axis=1)[:, ::-1]
    columns = nearest_columns(sinogram, batch.grid.bins)
    beside = (beside * sinogram.usable).take(columns, axis=1, mode="clip")
    spilt = batch.back_projected(lambda _: beside)
    spilt[:] = (spilt > _AIR_VIEWS) * np.stack([solution.image for solution in solutions], axis=2)
    views = batch.projected(spilt)
    return [own - on_real_detector(sinogram, views[..., k]) for k, own in enumerate(residuals)]
