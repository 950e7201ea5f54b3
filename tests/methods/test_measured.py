"""Few views of measured scans against FBP of all their views."""

import pytest
from scipy import io
from support import error

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.prepare import line_integrals
from tomopy_featrec.scans import open_scan


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [(None, 0.3), ("l1", 0.65)])
def test_the_lotus_from_36_views(shared_data, method, limit):
    sinogram = io.loadmat(shared_data / "lotus.mat")["sino"].T[:, 9:2209]
    binned, theta = sinogram.reshape(180, -1, 10).mean(-1), phantoms.half_turn(180)
    options = {"feature": "log", "projector": "simd"}
    reference = tfr.reconstruct(binned, theta, method="fbp", **options)[0]
    assert (
        error(tfr.reconstruct(binned[::5], theta[::5], method=method, **options), reference) < limit
    )


@pytest.mark.filterwarnings("ignore:.*is empty")
def test_the_air_beside_the_tooth_has_no_edges(shared_data):
    scan = open_scan(shared_data / "tooth.h5")
    tomo, _ = line_integrals(*scan.read(slice(0, 2)))
    assert not tfr.reconstruct(tomo[::6, :, :96], scan.theta[::6], feature="canny").any()
