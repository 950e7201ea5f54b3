"""A feature as the custom filter of ASTRA's FBP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import astra
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_angles, whole_number
from ..calibration.geometry.degrees import check_unit
from ..methods.fbp import fbp_taps
from ..methods.options.options import Options
from ..operators.projectors.astra_direct import owned


@contextmanager
def astra_filter(
    theta: ArrayLike,
    columns: int,
    *,
    feature: Any = "log",
    sigma: float | None = None,
    bandwidth: float | None = None,
) -> Iterator[dict[str, Any]]:
    """Yield the ``cfg["option"]`` that makes ASTRA's FBP compute a feature, and free it afterwards.

    The filter also weights each view by the angle that it covers. ASTRA pads with zeros, so the
    data should fall to zero at both ends of the detector.

    Parameters
    ----------
    theta : array
        The angles in radians.
    columns : int
        The detector's width.
    feature, sigma, bandwidth
        As for ``reconstruct``. The feature must be linear and scalar.
    """
    options = Options(feature=feature, sigma=sigma, bandwidth=bandwidth)
    options.scalar_feature()
    (kernel,) = options.linear_kernels()
    angles = check_angles(theta)
    check_unit(angles)
    # ASTRA multiplies the back-projection by π / (2 views).
    taps = fbp_taps(kernel, angles, whole_number("columns", columns) - 1) * 2 * angles.size / np.pi
    geometry = astra.create_proj_geom("parallel", 1.0, taps.shape[1], angles)
    with owned(astra.data2d, astra.data2d.create("-sino", geometry, taps)) as handle:
        yield {"FilterType": "rsinogram", "FilterSinogramId": handle}
