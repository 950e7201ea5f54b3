"""Zingers that stand out of a sinogram. Views come in the order of their angles.

A grain, a wire or a wall has steep flanks too, but in the next view it has only moved a little.
"""

import numpy as np
import scipy

from ....machine.chunks import at_most
from ...chance import NOISE_VIEWS
from ...sinogram.gaps import fill_excluded
from ...sinogram.noise import robust_std
from ...sinogram.timesteps import orders_by_timestep
from ..bad_views import keep_their_mass
from ..peaks import dilated, isolated_peaks

_WIDEST, _BLURRED = 12, 3  # pixels between a zinger's steepest steps, and what its flanks may add
_OVER_USUAL = 4.5  # a zinger's step over the usual one between two pixels
_OVER_NEIGHBOURS = 2.3  # and over the steepest step nearby in the next view
_LEAST_SHARE = 0.02  # of the sinogram's range; exact data have no noise to go by
_STEP_BACK, _FLANK = 0.3, 0.2  # of a zinger's steepest step: its other side, and the rest of a side
_OVER_FRINGES = 2.0  # times the highest peak of the usual view


def find_zingers(views: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Mark the rays that zingers have hit."""
    zingers = _between_isolated_steps(views, theta)
    if zingers.any():
        # A zinger can hide behind those of the next views.
        zingers |= _between_isolated_steps(without_zingers(views, zingers), theta)
        zingers[keep_their_mass(views, views - without_zingers(views, zingers))] = False
    return zingers


class ZingerRemover:
    """Replaces zingers before a step that would smear them. Each row is searched only once."""

    def __init__(
        self, theta: np.ndarray, fewest_views: int, timesteps: np.ndarray | None = None
    ) -> None:
        self._theta, self._fewest_views, self._timesteps = theta, fewest_views, timesteps
        self._found: dict[tuple[int, int, bool], np.ndarray] = {}

    def remove(
        self, row: int, sinogram: np.ndarray, is_used: np.ndarray, has_fringes: bool
    ) -> None:
        """Change the used views of this row's sinogram in place.

        Fringes are as narrow as zingers, so among them only a peak that outdoes them all is one.
        """
        orders = orders_by_timestep(self._theta, is_used, self._timesteps, self._fewest_views)
        for step, order in enumerate(orders):
            views, key = sinogram[order], (row, step, has_fringes)
            if key not in self._found:
                found = find_zingers(views, self._theta[order])
                self._found[key] = np.flatnonzero(
                    found & _outdo_fringes(views) if has_fringes else found
                )
            zingers = np.zeros(views.shape, bool)
            zingers.ravel()[self._found[key]] = True
            sinogram[order] = without_zingers(views, zingers)


def _outdo_fringes(views: np.ndarray) -> np.ndarray:
    peaks = abs(views - scipy.ndimage.median_filter(views, (1, 7), mode="nearest"))
    return dilated(peaks > _OVER_FRINGES * np.median(peaks.max(axis=1)), 1)


def without_zingers(views: np.ndarray, zingers: np.ndarray) -> np.ndarray:
    """Return the views with the marked rays interpolated."""
    return np.where(zingers, fill_excluded(views, ~zingers), views) if zingers.any() else views


def _between_isolated_steps(views: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Mark what lies between a step that the next views lack and the step back."""
    steps, found = np.diff(views).astype(np.float32), np.zeros(views.shape, bool)
    usual = robust_std(at_most(steps, NOISE_VIEWS))
    least = max(_OVER_USUAL * usual, _LEAST_SHARE * np.median(np.ptp(views, axis=1)))
    for view, at in np.argwhere(isolated_peaks(abs(steps), theta, least, _OVER_NEIGHBOURS)):
        step = steps[view, at]
        found[view, _extent(steps[view] / step, at, 2 * usual / abs(step))] = True
    return found


def _extent(steps: np.ndarray, at: int, usual: float) -> slice:
    """Return the columns of the zinger whose one side is the step of 1 at this place."""
    first = max(0, at - _WIDEST)
    back = first + int(steps[first : at + _WIDEST + 1].argmin())
    if steps[back] > -_STEP_BACK:
        # The step back may lie beyond the detector. If not, this is a torn view and no zinger.
        back = -1 if at < _WIDEST // 2 else steps.size if at >= steps.size - _WIDEST // 2 else at
    (left, right), flank = sorted((at, back)), max(_FLANK, usual)
    sign = 1 if left == at else -1
    while back != at and left > 0 and sign * steps[left - 1] > flank:
        left -= 1
    while back != at and right < steps.size - 1 and -sign * steps[right + 1] > flank:
        right += 1
    return slice(left + 1, right + 1) if right - left <= _WIDEST + _BLURRED else slice(0)
