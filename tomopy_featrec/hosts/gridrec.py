"""A feature as the custom filter of TomoPy's ``gridrec``."""

from typing import Any

import numpy as np

from .._checks import whole_number
from ..features.kernels import along_views
from ..methods.options.options import Options


def gridrec_filter(
    columns: int,
    *,
    feature: Any = "log",
    sigma: float | None = None,
    bandwidth: float | None = None,
) -> dict[str, Any]:
    """Return the keywords that make ``tomopy.recon(algorithm="gridrec")`` compute a feature.

    ``gridrec`` pads too little for these filters: pad the data to twice their width first. Its
    own gain and its shift by half a pixel stay as they are with its other filters.

    Parameters
    ----------
    columns : int
        The width of the data that ``gridrec`` will get, after padding.
    feature, sigma, bandwidth
        As for ``reconstruct``. The feature must be the same in every direction.
    """
    kernel, *others = Options(feature=feature, sigma=sigma, bandwidth=bandwidth).linear_kernels()
    length = max(16, 1 << (whole_number("columns", columns) - 1).bit_length())
    cycles = np.arange(length // 2) / length
    response = along_views(kernel, np.linspace(0, np.pi, 8), 2 * np.pi * cycles)
    even = response[0].real
    if others or abs(response - even).max() > 1e-3 * abs(response).max():
        raise ValueError(
            "A gridrec filter is real, even and the same for all views, which a gradient or other "
            "directional feature is not. Use filter_sinogram first, then gridrec as usual."
        )
    return {"filter_name": "custom", "filter_par": (2 * cycles * even).astype(np.float32)}
