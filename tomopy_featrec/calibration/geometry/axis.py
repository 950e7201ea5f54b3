"""Find the centre of rotation, also from few views."""

from typing import NamedTuple

import numpy as np

from ...preprocess.chance import FEWEST_COLUMNS, MOST_VIEWS
from ...preprocess.faults.screening import screen, screened_views
from ...preprocess.sinogram.air import find_shadow
from ...preprocess.sinogram.filtering import Response
from ...preprocess.sinogram.misfit import sinusoid_basis
from ...preprocess.sinogram.noise import difference_noise, estimate_noise, robust_std
from ...preprocess.sinogram.raw import RawSinogram
from .turn_model import Search, TurnModel

_MOST_MISMATCH = np.deg2rad(16)  # from 180°, for two views to count as opposite
_RELIABLE_PIXELS = 1.0
_FEWEST_VIEWS = 4  # the centre of mass's path has three unknowns
_MEDIAN_OVER_MEAN = 1.25  # in their standard errors
# Radii of a truncated sample over that of the field of view. One that is too small gives a wrong
# axis with a small error.
_REACHES = 1.3, 2, 3, 5
_SEARCHED = 0.15  # of the radius, on both sides of a first guess
# Where the weight of the data begins to fall, and where it is zero. In radii of a whole sample, and
# in distances to the detector's nearer end for a truncated one.
_WHOLE_WINDOW, _TRUNCATED_WINDOW = (1.05, 1.3), (0.4, 0.85)
_INDEPENDENT_VIEWS = 8  # at most, as beam hardening and drift move neighbouring views alike
# The least overlap of opposite views, as a share of the detector. A few pairs match by chance on a
# short one, and only a full turn has its axis there.
_FULL_TURN_OVERLAP, _HALF_TURN_OVERLAP = 0.05, 0.6
_STANDS_OUT = 1.5  # the mismatch of opposite views about the second best axis, over the least


class Axis(NamedTuple):
    """The centre of rotation as ``center`` for `reconstruct`, and its standard error, in pixels."""

    center: float
    error: float

    @property
    def reliable(self) -> bool:
        """Whether the data fix the axis to about a pixel."""
        return self.error <= _RELIABLE_PIXELS


def find_axis(sinogram: np.ndarray, theta: np.ndarray) -> Axis:
    """Find the centre of rotation of a parallel-beam sinogram. Zingers and bad views do not count.

    Parameters
    ----------
    sinogram : ndarray
        Line integrals, ``(views, columns)``. What a masked array hides is left out.
    theta : ndarray
        Angles in radians, in any order and at any spacing.

    Returns
    -------
    Axis
        ``center``, its standard ``error``, and ``reliable``, which is False where the data
        cannot tell: an empty row, too limited an angle, or too much noise.
    """
    measured = ~np.ma.getmaskarray(sinogram)
    sinogram, theta = np.asarray(np.ma.filled(sinogram, 0), float), np.asarray(theta, float)
    if sinogram.ndim != 2 or theta.shape != sinogram.shape[:1]:
        raise ValueError(
            f"need a sinogram (views, columns) and one angle for each view, but the shapes are "
            f"{sinogram.shape} and {theta.shape}"
        )
    if not (np.isfinite(sinogram).all() and np.isfinite(theta).all()):
        raise ValueError("the sinogram or the angles hold NaN or inf; replace them first")
    columns, by_angle = sinogram.shape[1], np.argsort(theta)
    by_angle = by_angle[measured[by_angle].any(axis=1)]
    unknown, views = Axis(columns / 2, np.inf), by_angle.size
    if views < _FEWEST_VIEWS or columns < FEWEST_COLUMNS:
        return unknown
    kept = by_angle[np.linspace(0, views - 1, min(views, MOST_VIEWS)).round().astype(int)]
    raw = RawSinogram(sinogram[kept], measured[kept], theta[kept])
    sinogram, is_used = screened_views(raw, screen(raw))
    sinogram, theta = sinogram[is_used], raw.theta[is_used]

    finest = difference_noise(sinogram, 4)
    shadow = find_shadow(sinogram, finest)
    if shadow is None:
        return unknown
    # Blurred noise that was taken for white would pass for the sample, and fix a wrong axis.
    known = estimate_noise(sinogram, np.ones(sinogram.shape, bool), theta)

    def noise(frequency: np.ndarray) -> np.ndarray:
        return np.maximum(finest, known.level * known.gain(frequency) * bool(known.spectrum))

    if shadow.columns is not None:
        left, right = shadow.columns.start, shadow.columns.stop
        return _axis_of_whole_sample(sinogram - shadow.level, theta, noise, left, right)
    start = _mirror_match(shadow.smooth, theta)
    if start is None:
        return unknown
    room = min(start, columns - start)

    def fitted(reach: float) -> tuple[float, Axis]:
        flat, half_width = (share * room for share in _TRUNCATED_WINDOW)
        search = Search(start, _SEARCHED * room, reach * (columns - room), flat, half_width)
        model = TurnModel(sinogram, theta, noise, search)
        axis = Axis(*model.fit())
        return model.cost(axis.center), axis

    return min(map(fitted, _REACHES))[1]


def axis_of_steps(sinogram: np.ndarray, theta: np.ndarray, timesteps: np.ndarray) -> Axis:
    """Find the axis of a sample that changes, as the median of what each time step shows.

    All views together would take a drift of the sample for an offset of the axis. They serve only
    where most steps cannot tell, as in local tomography. Steps without a sample have no say.
    """
    noise = difference_noise(sinogram, 4)
    steps = [k for k in np.unique(timesteps) if find_shadow(sinogram[timesteps == k], noise)]
    found = [find_axis(sinogram[timesteps == step], theta[timesteps == step]) for step in steps]
    centers, errors = np.reshape([own for own in found if own.reliable], (-1, 2)).T
    if 2 * centers.size < max(1, len(found)):
        with_sample = np.isin(timesteps, steps)
        return find_axis(sinogram[with_sample], theta[with_sample])
    center = float(np.median(centers))
    scatter = max(np.median(errors), robust_std(centers - center))
    return Axis(center, float(_MEDIAN_OVER_MEAN * scatter / np.sqrt(centers.size)))


def _axis_of_whole_sample(
    sinogram: np.ndarray, theta: np.ndarray, noise: Response, left: int, right: int
) -> Axis:
    """Find the axis of a sample whose shadow stays between two columns, in air that reads zero."""
    position = np.arange(sinogram.shape[1]) + 0.5
    near = abs(position - (left + right) / 2) < 0.55 * (right - left) + 2
    rough = _centre_of_mass(sinogram[:, near], position[near], theta)
    if not left < rough.center < right:
        return Axis(sinogram.shape[1] / 2, np.inf)
    radius = max(rough.center - left, right - rough.center) + 2
    flat, half_width = (share * radius for share in _WHOLE_WINDOW)
    search = Search(rough.center, _SEARCHED * radius, radius, flat, half_width)
    fine = Axis(*TurnModel(sinogram, theta, noise, search).fit())
    # Across a wide missing wedge only the centre of mass still tells anything.
    return fine if fine.reliable or fine.error < rough.error else rough


def _centre_of_mass(sinogram: np.ndarray, position: np.ndarray, theta: np.ndarray) -> Axis:
    """Fit the circle on which the centre of mass moves."""
    design, moment = sinusoid_basis(theta) * sinogram.sum(1, keepdims=True), sinogram @ position
    if np.linalg.matrix_rank(design) < 3:
        return Axis(np.nan, np.inf)
    solver = np.linalg.pinv(design)
    scatter = np.linalg.norm(moment - design @ solver @ moment) / np.sqrt(theta.size - 3)
    error = scatter * np.linalg.norm(solver[0]) * np.sqrt(max(1, theta.size / _INDEPENDENT_VIEWS))
    return Axis(float(solver[0] @ moment), float(error))


def _mirror_match(sinogram: np.ndarray, theta: np.ndarray) -> float | None:
    """Return the axis at which the most nearly opposite views match, if one stands out."""
    from scipy import signal  # It takes a second to import.

    columns = sinogram.shape[1]
    gap = np.arccos(np.clip(-np.cos(theta[:, None] - theta), -1, 1))
    if gap.min() > _MOST_MISMATCH:
        return None
    paired = gap.min(1) <= gap.min() + 0.5 * np.ptp(theta) / theta.size
    front, back = sinogram[paired], sinogram[gap.argmin(1)[paired]]

    def over_overlap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return signal.fftconvolve(a, b, axes=1)

    ones = np.ones_like(front)
    overlap = over_overlap(ones, ones)[0]
    sums = over_overlap(front, ones), over_overlap(ones, back)
    energy = over_overlap(front**2, ones) + over_overlap(ones, back**2)
    spread = (energy - (sums[0] ** 2 + sums[1] ** 2) / overlap).sum(0)
    shared = (over_overlap(front, back) - sums[0] * sums[1] / overlap).sum(0)
    match = 2 * shared / (spread + 1e-6 * spread.max())
    shortest = max(8, columns * (_FULL_TURN_OVERLAP if paired.mean() > 0.5 else _HALF_TURN_OVERLAP))
    peaks = signal.find_peaks(match, distance=max(1, columns // 8))[0]
    peaks = peaks[overlap[peaks] >= shortest]
    best, second = np.sort(np.append(match[peaks], [0, 0]))[[-1, -2]]
    if 1 - second < _STANDS_OUT * (1 - best):
        return None
    return float(peaks[match[peaks].argmax()] + 1) / 2
