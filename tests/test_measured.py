"""Few views of measured scans against FBP of all their views."""

import pytest
from scipy import io
from support import error

import tomopy_featrec as tfr
from tomopy_featrec import phantoms


@pytest.mark.parametrize(("method", "limit"), [(None, 0.3), ("l1", 0.65)])
def test_the_lotus_from_36_views(shared_data, method, limit):
    sinogram = io.loadmat(shared_data / "lotus.mat")["sino"].T[:, 9:2209]
    binned, theta = sinogram.reshape(180, -1, 10).mean(-1), phantoms.half_turn(180)
    options = {"feature": "log", "projector": "simd"}
    reference = tfr.reconstruct(binned, theta, method="fbp", **options)[0]
    assert (
        error(tfr.reconstruct(binned[::5], theta[::5], method=method, **options), reference) < limit
    )
