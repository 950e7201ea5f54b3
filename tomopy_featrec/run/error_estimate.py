"""The error of a feature map, estimated without the truth from views that a solve has not seen.

By the paper's identity the map h has the line integrals u * y. By Plancherel's theorem, |h|² is the
mean over directions of those line integrals' energy, with |ω| as the weight along the detector. So
one view's residual u * y - R h measures the error of h in that view's direction, plus its noise.

A batch is solved once more, without some views. Their residual is then larger than it was with
them, while their noise is the same. The rise is the error between two views, and at a view there
is next to none, so half of the rise is the error of the map. What the views do not fit even when
they are used, beyond any noise, is added.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..angles import depth_in_arc, has_wedge
from ..features.kernels import Kernel
from ..methods import METHODS
from ..methods.automatic_weights import filtered_noise_power
from ..methods.batch import Batch, Solution
from ..methods.feature_filter import feature_maps
from ..methods.left_out import (
    END_ROWS,
    views_to_leave_out,
    views_to_leave_out_of_steps,
    without_views,
)
from ..preprocess.sinogram.feature_data import around, feature_data, known_feature_rays
from ..preprocess.sinogram.filtering import projector_blur
from ..preprocess.sinogram.sinogram import Sinogram
from ..record import ErrorSums

_MOST_OVER_USUAL = 2.5  # the energy of one view's residual, over that of the usual one
_END_SHARE, _FEWEST_FOR_ENDS = 0.12, 10  # of an arc at each end, and the views that this needs
_NOISE_MARGIN = 1.3  # on the noise's power, which is only known so well


Solved = Sequence[Sequence[Solution]]  # by lane
SumsByLane = dict[int, list[ErrorSums]]  # for each kernel


def error_sums(
    steps: Mapping[int | None, tuple[Batch, Solved]],
    kernels: Sequence[Kernel],
    timesteps: Sequence[int | None],
    lanes: list[int],
    keep: Callable[[int | None, int, list[np.ndarray]], None] | None = None,
) -> dict[int | None, SumsByLane]:
    """Return the sums for these lanes of these time steps, or none if there is no view to spare.

    ``keep`` is given each step and lane, and its maps from fewer views.
    """
    (batch, _), *_ = steps.values()
    method, ndim = METHODS[batch.plans[0].method], batch.plans[0].ndim
    if not (lanes and method.is_iterative):
        return {step: {} for step in timesteps}
    needed = lanes
    if batch.grid.crosses_rows:
        needed = list(batch.lanes)
    elif ndim == 3 and method.reconstructs_image:
        if (gaps := np.flatnonzero(np.diff(lanes) > 2 * END_ROWS)).size:
            first, rest = (
                error_sums(steps, kernels, timesteps, run, keep)
                for run in (lanes[: gaps[0] + 1], lanes[gaps[0] + 1 :])
            )
            return {step: first[step] | rest[step] for step in timesteps}
        needed = list(batch.lanes[max(0, lanes[0] - END_ROWS) : lanes[-1] + 1 + END_ROWS])
    solved_again = steps if method.for_series else timesteps
    batches = {step: _as_solved(*steps[step], kernels, needed) for step in solved_again}
    if method.for_series:
        by_lane = zip(*(own.sinograms for own in batches.values()), strict=True)
        marked = list(zip(*map(views_to_leave_out_of_steps, by_lane), strict=True))
    else:
        marked = [tuple(map(views_to_leave_out, own.sinograms)) for own in batches.values()]
    left_out = dict(zip(batches, marked, strict=True))
    reduced = list(map(without_views, batches.values(), left_out.values()))
    with_fewer = dict(zip(batches, method.solve_steps(reduced, kernels), strict=True))

    def of_step(step: int | None) -> SumsByLane:
        solutions = [steps[step][1][lane] for lane in needed], with_fewer[step]
        places = [needed.index(lane) for lane in lanes]
        if keep:
            maps_of = feature_maps(with_fewer[step], kernels, kernels)
            for lane, place in zip(lanes, places, strict=True):
                if left_out[step][place].any():
                    keep(step, lane, maps_of(place))
        sums = _sums(batches[step], *solutions, kernels, left_out[step], places)
        if not method.for_series or len(batches) == 1:
            sums = _with_wedge(sums, batches[step], solutions[0], kernels, places)
        return dict(zip(lanes, sums, strict=True))

    return {step: of_step(step) for step in timesteps}


def _with_wedge(
    sums: list[list[ErrorSums]],
    batch: Batch,
    with_all: Solved,
    kernels: Sequence[Kernel],
    lanes: Sequence[int],
) -> list[list[ErrorSums]]:
    """Add the error in a missing wedge, from how well a shorter arc predicts the arc's own ends."""
    geometry, theta = batch.plans[0].geometry, batch.grid.theta
    if not has_wedge(theta) or geometry.views < _FEWEST_FOR_ENDS:
        return sums
    depth = depth_in_arc(theta)
    is_end = depth < _END_SHARE * geometry.coverage
    is_outermost = depth < max(depth[is_end].max() / 2, 1e-9)
    left_out = [is_end & row.used_views for row in batch.sinograms]
    shorter = METHODS[batch.plans[0].method].solve(without_views(batch, left_out), kernels)
    ends = _sums(batch, with_all, shorter, kernels, [own & is_outermost for own in left_out], lanes)
    missing = np.pi - geometry.coverage
    # The error grows with the distance from the arc, until nothing is left of the map.
    further = (missing / 4) / (depth[~is_end].min() - depth[is_outermost].mean())

    def whole(seen: ErrorSums, at_ends: ErrorSums) -> ErrorSums:
        lost = 1 - math.exp(-2 * further * at_ends.error / (at_ends.signal + 1e-300))
        unseen = seen.signal * missing / geometry.coverage
        return ErrorSums(seen.error + lost * unseen, seen.signal + (1 - lost) * unseen)

    return [list(map(whole, *pair)) for pair in zip(sums, ends, strict=True)]


def _as_solved(batch: Batch, solved: Solved, kernels: Sequence[Kernel], lanes: list[int]) -> Batch:
    """Return these lanes with the sinograms and the plans of their last solve."""
    sinograms, plans = zip(
        *((solved[k][0].sinogram, solved[k][0].plan) for k in lanes), strict=True
    )
    batch = replace(batch.only(lanes), sinograms=sinograms, plans=plans)
    if not METHODS[plans[0].method].reconstructs_image:
        return batch
    depth = max(kernel._depth for kernel in kernels)  # they may have been mended since
    return replace(batch, neighbourhoods=[around(sinograms, k, depth) for k in batch.lanes])


def _sums(
    batch: Batch,
    with_all: Solved,
    with_fewer: Solved,
    kernels: Sequence[Kernel],
    left_out: Sequence[np.ndarray],
    lanes: Sequence[int],
) -> list[list[ErrorSums]]:
    """Return for each of these lanes the sums of each kernel."""
    both, count = batch.only([*lanes, *lanes]), len(lanes)  # with all views, and with fewer

    def from_residuals(kernel: Kernel) -> list[ErrorSums]:
        """Only parallel views of a map are filtered views, so here the predictions are filtered."""
        predicted = [[_predicted(own) for (own,) in solved] for solved in (with_all, with_fewer)]

        def of_lane(lane: int) -> ErrorSums:
            nearby = (
                around(rows, lane, kernel._depth * batch.grid.crosses_rows) for rows in predicted
            )
            seen, unseen = (feature_data(rows, kernel, batch.grid.bins) for rows in nearby)
            return _compared(batch, lane, kernel, left_out[lane], seen, unseen)

        return batch.team.map(of_lane, lanes)

    def sums(kernel: Kernel) -> list[ErrorSums]:
        if batch.grid.beam:
            return from_residuals(kernel)
        maps_of = [feature_maps(own, kernels, [kernel]) for own in (with_all, with_fewer)]
        maps = both.stacked(lambda k: maps_of[k // count](lanes[k % count])[0])
        views = both.projected(maps)

        def of_lane(k: int) -> ErrorSums:
            lane, seen, unseen = lanes[k], views[..., k], views[..., count + k]
            whole = _compared(batch, lane, kernel, left_out[lane], seen, unseen)
            return _in_view(whole, batch, maps[..., k], maps[..., count + k])

        return batch.team.map(of_lane, range(count))

    return list(map(list, zip(*map(sums, kernels), strict=True)))


def _predicted(solution: Solution) -> Sinogram:
    own, residual = solution.sinogram, solution.residual
    values = 0 * own.values if residual is None else own.values + residual
    return replace(own, values=values, usable=own.raw.measured)


def _compared(
    batch: Batch,
    lane: int,
    kernel: Kernel,
    left_out: np.ndarray,
    seen: np.ndarray,
    unseen: np.ndarray,
) -> ErrorSums:
    """Return one slice's sums, given R h with all views and without those that are ``left_out``."""
    rows, sinogram, bins = batch.neighbourhood(lane), batch.sinograms[lane], batch.grid.bins
    if not left_out.any():
        return ErrorSums()
    length = scipy.fft.next_fast_len(2 * bins, real=True)
    frequency, known = (
        2 * np.pi * scipy.fft.rfftfreq(length),
        known_feature_rays(rows, kernel, bins),
    )
    # The projector interpolates, so even the true map would give views that are smoother by this.
    blur = projector_blur(sinogram.theta, frequency * (not batch.grid.beam))
    data = scipy.fft.irfft(scipy.fft.rfft(feature_data(rows, kernel, bins), length) * blur, length)

    def energies(views: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        power = abs(scipy.fft.rfft((views * known)[chosen], length)) ** 2
        return np.asarray((power * frequency).mean(axis=1))

    residual, used = data[:, :bins] - seen, sinogram.used_views
    if sinogram.mended.stripes:  # the solve has kept what is left of them out of the map
        residual -= (residual * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    without = energies(residual + seen - unseen, left_out)
    shares = _shares(without)
    # The change in the prediction bounds the rise from below, whatever chance does to the noise.
    rise = max(
        shares @ (without - energies(residual, left_out)),
        shares @ energies(seen - unseen, left_out),
    )
    noise_power = filtered_noise_power(rows, kernel, frequency) * (blur**2).mean(axis=0)
    noise = known[used].sum(axis=1).mean() * (noise_power * frequency).mean()
    if kernel._depth:  # noise that is blurred along the detector is blurred across its rows too
        noise /= sinogram.estimates.noise.pixel_share**2
    misfits = energies(residual, used)
    unexplained = max(0.0, _shares(misfits) @ misfits - _NOISE_MARGIN * noise)
    error, signal = float(rise / 2 + unexplained), float(energies(seen, used).mean())
    return ErrorSums(error * sinogram.scale**2, signal * sinogram.scale**2)


def _in_view(whole: ErrorSums, batch: Batch, seen: np.ndarray, unseen: np.ndarray) -> ErrorSums:
    """Return the part of a truncated sample's sums that belongs to the field of view.

    Much of the error lies where the map changes when views are left out. Each pixel counts by
    the share of the views that it shows in.
    """
    geometry = batch.plans[0].geometry
    if not geometry.is_truncated:
        return whole
    nearness = geometry.radius / np.maximum(np.hypot(*batch.grid.coordinates), geometry.radius)
    shown, inside = np.arcsin(nearness) / (np.pi / 2), nearness == 1

    def share(energy: np.ndarray) -> float:
        return float(energy[inside].sum() / ((energy * shown).sum() + 1e-30))

    # What both solves get wrong does not change, and is taken to lie where the map is strong.
    of_change, of_map = share((seen - unseen) ** 2), share(seen**2)
    return ErrorSums(whole.error * math.sqrt(of_change * of_map), whole.signal * of_map)


def _shares(energies: np.ndarray) -> np.ndarray:
    """Return the weights of a mean over views that no single one can dominate.

    A view that grazes a flat face is missed badly, but stands for no direction beside its own.
    """
    most = _MOST_OVER_USUAL * np.median(energies)
    return np.minimum(1, most / (energies + 1e-300)) / energies.size
