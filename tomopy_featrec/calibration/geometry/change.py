"""What only the course of time shows: a sample that changes, and a wrong axis that seems to."""

import numpy as np
from scipy import ndimage

from ...machine.chunks import at_most
from ...machine.team import Team
from ...preprocess.sinogram.centring import nearest_columns
from ...preprocess.sinogram.coarsening import coarsened
from ...preprocess.sinogram.sinogram import Sinogram
from ..reach import with_reach
from ..trial_solves import solutions_of, trial_batch
from .axis import axis_of_steps
from .cause import Cause
from .remedies import is_off, wrong_axis

_COLUMNS, _VIEWS = 128, 192  # at most
_FEWEST_VIEWS = 24  # four sets of six
_SMOOTHING = 2.5  # pixels; few views agree only on what is broad
_AGREEMENT = 0.2  # a correlation; noisy views of a still sample have up to 0.15
_LEAST_CHANGE = 0.06  # of the views' own back-projection; a truncated still sample has up to 0.04
_CHANGED = Cause(
    "change",
    "the sample seems to change during these turns, and is averaged over them; cut the scan into "
    "time steps with views_per_timestep or --views-per-timestep",
)
_OR_CHANGED = "; if it is the sample that moves or changes, give views_per_timestep"


def revised_for_turns(cause: Cause | None, sinogram: Sinogram) -> Cause | None:
    """Name a change of the sample as the cause, unless a wrong geometry explains the views."""
    if (cause is None or cause.kind == "unknown") and _has_changed(sinogram):
        return _CHANGED
    if cause is None or cause.kind == "axis":
        return cause
    return cause._replace(advice=cause.advice + _OR_CHANGED)


def revised_for_series(cause: Cause | None, sinogram: Sinogram) -> Cause | None:
    """Name a wrong axis as the cause, if the steps together show one.

    About a wrong axis each step can fit its views, and the sample then seems to shake.
    """
    used, timesteps = sinogram.used_views, sinogram.raw.timesteps
    assert timesteps is not None
    found = axis_of_steps(sinogram.values[used], sinogram.theta[used], timesteps[used])
    is_whole = not any(sinogram.estimates.air.truncated_ends)
    is_wrong = is_whole and found.reliable and is_off(sinogram.center, found)
    return wrong_axis(found.center) if is_wrong else cause


def _has_changed(sinogram: Sinogram) -> bool:
    """Tell whether early and late views differ from their common image in opposite ways.

    The difference is back-projected twice, from separate views. Noise gives two unrelated pictures.
    A wrong axis or jitter can pass for a change, so those have to be ruled out first.
    """
    small = with_reach(coarsened(sinogram, -(-sinogram.columns // _COLUMNS)))
    views = np.flatnonzero(small.used_views)
    if views.size < _FEWEST_VIEWS:
        return False
    small = small.of_views(at_most(views, _VIEWS))
    batch = trial_batch([small], Team.alone())
    (solution,) = solutions_of(batch)
    if solution.residual is None:
        return False
    columns, count = nearest_columns(small, batch.grid.bins), small.theta.size
    inside = np.hypot(*batch.grid.coordinates) < small.field_of_view.radius - 2 * _SMOOTHING

    def picture(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        bends = (
            ndimage.gaussian_filter1d(values, _SMOOTHING, order=2, mode="nearest") * small.usable
        )
        centred = (bends * weights[:, None]).take(columns, axis=1, mode="clip")
        return batch.back_projected(lambda _: centred)[inside, 0] / abs(weights).sum()

    lateness = np.linspace(-1, 1, count)
    # Views at the same angle go into the same set, or they would agree on what the image lacks.
    is_odd = np.unique(np.round(small.theta % np.pi, 3), return_inverse=True)[1] % 2
    first, second = (picture(solution.residual, lateness * own) for own in (is_odd, 1 - is_odd))
    shared, whole = first @ second, picture(small.values, np.ones(count))
    agrees = shared > _AGREEMENT * np.linalg.norm(first) * np.linalg.norm(second)
    return bool(agrees and shared > _LEAST_CHANGE**2 * (whole @ whole))
