"""A scan or a grid beyond the limits is refused before any work."""

import numpy as np
import pytest
from support import SINOGRAM, THETA

import tomopy_featrec as tfr


@pytest.mark.parametrize(
    ("views", "columns", "remedy"), [(4, 30_000, "bin it"), (1_000_000, 8, "take fewer")]
)
def test_a_scan_that_is_too_large(views, columns, remedy):
    with pytest.raises(ValueError, match=remedy):
        tfr.reconstruct(np.ones((views, columns), "f4"), np.linspace(0, 3, views))


def test_a_grid_that_is_too_large():
    with pytest.raises(ValueError, match="Lower num_gridx"):
        tfr.reconstruct(SINOGRAM, THETA, num_gridx=200_000)
