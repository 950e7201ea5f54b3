"""Every call that takes views ignores what a masked array hides, and hands the mask on."""

import numpy as np
import pytest
from support import THETA, Rod, distance

import tomopy_featrec as tfr
from tomopy_featrec import prepare
from tomopy_featrec.phantoms import half_turn

DENSE = half_turn(180, 360)
SCAN = Rod(rows=10, layer=5).scan(noise=0.001)


def hiding(values, under, views=(7,)):
    """Return the views with a column, a few pixels and whole views masked, and junk under them."""
    mask = np.zeros(values.shape, bool)
    mask[..., 20] = mask[3, ..., 30] = mask[list(views)] = True
    return np.ma.array(np.where(mask, under, values), mask=mask)


CALLS = {
    "filter_sinogram": (SCAN, lambda v: tfr.filter_sinogram(v, THETA)),
    "one sinogram": (SCAN[:, 0], lambda v: tfr.filter_sinogram(v, THETA, feature="gradient")),
    "a volume": (SCAN, lambda v: tfr.filter_sinogram(v, THETA, feature="gradient", ndim=3)),
    "sinogram_order": (
        SCAN,
        lambda v: tfr.filter_sinogram(v.swapaxes(0, 1), THETA, sinogram_order=True).swapaxes(0, 1),
    ),
    "line_integrals": (
        np.exp(-SCAN / 50),
        lambda v: prepare.line_integrals(v, kind="transmission")[0],
    ),
    "remove_stripes": (SCAN, lambda v: prepare.remove_stripes(v, "ti")),
    "fan_to_parallel": (
        Rod(rows=2).scan(DENSE),
        lambda v: prepare.fan_to_parallel(v, DENSE, 200)[0],
    ),
    "align": (SCAN, lambda v: prepare.align(v, THETA)[0]),
}


@pytest.mark.parametrize(("values", "call"), CALLS.values(), ids=CALLS)
def test_a_mask_is_honoured_and_kept(values, call):
    given, plain = hiding(values, np.nan), call(values)
    result = call(given)
    assert not np.ma.isMaskedArray(plain)
    np.testing.assert_array_equal(result.data, call(hiding(values, 1e6)).data)
    assert result.mask[..., 20].all()
    assert given.mask.mean() <= result.mask.mean() < 3 * given.mask.mean()
    assert distance(result.compressed(), plain[~result.mask]) < 0.05


def test_the_axis_is_found_without_what_is_masked():
    views = Rod(rows=1).scan(center=25.3)[:, 0]
    for under in (np.nan, 1e6):
        axis = prepare.find_axis(hiding(views, under, views=range(5, 20, 2)), THETA)
        assert axis.center == pytest.approx(25.3, abs=0.1)
