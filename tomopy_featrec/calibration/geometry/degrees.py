"""Whether angles that are meant to be radians are degrees."""

import numpy as np

from ..._checks import check_angles, warn
from ...machine.chunks import evenly_spaced
from ...preprocess.reader import Reader
from ...preprocess.sinogram.binning import binned
from ...preprocess.sinogram.noise import difference_noise

_SAMPLED_ROWS, _COMPARED_COLUMNS = 5, 24  # heavy binning keeps the noise out
_CLOSER = 0.8  # the steps between neighbours as degrees over those as radians; noise gives 1
_NOISE_MARGIN = 1.3  # white noise alone makes neighbours differ by 1.13 times itself


def check_unit(theta: np.ndarray, reader: Reader | None = None) -> None:
    """Warn of degrees. Without the views, they cannot be told from several turns."""
    if np.ptp(theta) > 2 * np.pi + 0.5 and (reader is None or _are_degrees(reader)):
        warn(
            f"the range of theta is {np.ptp(theta):.4g}, which looks like degrees but is read as "
            "radians. If so, pass numpy.deg2rad(theta)"
        )


def _are_degrees(reader: Reader) -> bool:
    """Tell degrees from several turns: by round numbers, or by which puts like views together."""
    theta = check_angles(reader.source.scan.theta)
    spans = np.ptp(theta) * np.array([1, theta.size / (theta.size - 1)])
    if not (4 * theta % 1).any() or np.isclose(spans[:, None], [180, 360], rtol=1e-4).any():
        return True
    if reader.timesteps is not None:  # views that follow each other are then alike in any case
        return False
    rows = (reader.lines(range(k, k + 1)) for k in evenly_spaced(len(reader.rows), _SAMPLED_ROWS))
    whole = np.sum([(row.tomo * row.measured)[:, 0] for row in rows], axis=0, dtype=float)
    factor = -(-whole.shape[1] // _COMPARED_COLUMNS)
    views = binned(whole, factor)
    as_degrees, as_radians = (
        np.median(abs(np.diff(views[np.argsort(angles % (2 * np.pi))], axis=0)).sum(axis=1))
        for angles in (np.deg2rad(theta), theta)
    )
    if as_degrees >= _CLOSER * as_radians or whole.shape[1] < 5:
        return False
    # A sample that changes is most alike in time too, but less so than after a slight turn.
    rim_moves = np.deg2rad(np.median(np.diff(np.sort(theta)))) * views.shape[1] / 2
    by_turning = rim_moves * np.median(abs(np.diff(views)).sum(axis=1))
    by_noise = difference_noise(whole, 4) / np.sqrt(factor) * views.shape[1]
    return bool(as_degrees < by_turning + _NOISE_MARGIN * by_noise)
