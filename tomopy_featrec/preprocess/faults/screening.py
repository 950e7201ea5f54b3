"""Screening: the faults that stand out of the views themselves, before anything is solved."""

import numpy as np

from ...angles import in_order
from ...machine.chunks import at_most
from ..chance import FEWEST_COLUMNS, FEWEST_VIEWS, NOISE_VIEWS
from ..sinogram.air import find_drift
from ..sinogram.faults import Faults
from ..sinogram.gaps import fill_excluded
from ..sinogram.noise import difference_noise
from ..sinogram.raw import RawSinogram
from ..sinogram.sinogram import corrected_views, usable_rays
from ..sinogram.timesteps import orders_by_timestep
from .bad_views import find_bad_views
from .stripes.in_views import find_stripes, stripes_are_detectable
from .zingers.in_views import find_zingers, without_zingers


def screen(raw: RawSinogram) -> Faults:
    """Return a sinogram's zingers, bad views and drift. These do not depend on the axis.

    A view is judged only by those of its own time step, so that a change is never a fault.
    """
    faults, is_given = Faults.none(*raw.values.shape), np.asarray(raw.measured.any(axis=1))
    order = in_order(raw.theta, is_given)
    if order.size < FEWEST_VIEWS or raw.values.shape[1] < FEWEST_COLUMNS:
        return faults
    views = _filled_in_order(raw, order)
    noise = difference_noise(at_most(views, NOISE_VIEWS), 2)
    zingers, is_bad = np.zeros(views.shape, bool), np.zeros(order.size, bool)
    place = np.zeros(is_given.size, int)
    place[order] = np.arange(order.size)
    for own in orders_by_timestep(raw.theta, is_given, raw.timesteps, FEWEST_VIEWS):
        at = place[own]
        zingers[at] = find_zingers(views[at], raw.theta[own])
        views[at] = without_zingers(views[at], zingers[at])
        if not raw.beam:  # whose views differ in their mass; its solve finds the bad ones
            is_bad[at] = find_bad_views(views[at])
    left_out, drift = np.array(faults.left_out), np.array(faults.drift)
    left_out[order] = zingers & raw.measured[order] | is_bad[:, None]
    drift[order[~is_bad]] = find_drift(views[~is_bad], noise)
    return faults._replace(left_out=left_out, drift=drift)


def with_stripes(raw: RawSinogram, faults: Faults) -> Faults:
    """Add the stripes to a sinogram's other faults. Only the axis tells them from tubes."""
    order = in_order(raw.theta, raw.measured.any(axis=1))
    is_good = ~faults.left_out[order].all(axis=1)
    good = order[is_good]
    if not good.size or not stripes_are_detectable(raw.theta[good], raw.values.shape[1]):
        return faults
    views = without_zingers(_filled_in_order(raw, order)[is_good], faults.left_out[good])
    stripes, spread = find_stripes(views, raw.theta[good], raw.center)
    return faults._replace(stripes=stripes, stripe_spread=spread)


def screened_views(raw: RawSinogram, faults: Faults | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the views with these faults mended, and which of them are of any use."""
    measured = usable_rays(raw, faults)
    return corrected_views(raw, faults, measured), np.asarray(measured.any(axis=1))


def _filled_in_order(raw: RawSinogram, order: np.ndarray) -> np.ndarray:
    return fill_excluded(raw.values[order], raw.measured[order], raw.theta[order])
