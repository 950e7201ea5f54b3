import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SINOGRAM, THETA, distance

import tomopy_featrec as tfr

STACK = np.stack([SINOGRAM] * 3, axis=1)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"theta": THETA[:-1]}, ValueError, "23 angles.*24 views"),
        ({"theta": THETA * np.nan}, ValueError, r"theta\[0\]"),
        ({"sinogram_order": True}, ValueError, "Check sinogram_order"),
        ({"center": 70}, ValueError, "off the detector.*64"),
        ({"center": np.nan}, ValueError, "off the detector"),
        ({"center": [30, 31]}, ValueError, "3 slices"),
        ({"lam": -1}, ValueError, "lam must be zero or positive"),
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": 1e7}, ValueError, "at most 1000"),
        ({"sigma": "2"}, TypeError, "sigma must be a number"),
        ({"num_iter": 2.5}, ValueError, "whole number"),
        ({"feature": "gradiant"}, ValueError, "Did you mean 'gradient'"),
        ({"feature": []}, ValueError, "0 features"),
        ({"feature": 3}, TypeError, "feature must be"),
        ({"feature": np.ones(3)}, ValueError, "2D array"),
        ({"feature": lambda row, column: row}, ValueError, "factor 1j"),
        ({"feature": ["log"] * 2, "sigma": [1, 2, 3]}, ValueError, "2 features and 3 sigmas"),
        ({"feature": "Laplace"}, ValueError, "Did you mean 'log'"),
        ({"feature": "edges"}, ValueError, "Did you mean 'canny'"),
        ({"sigm": 2}, TypeError, "Did you mean 'sigma'"),
        ({"method": "FBP"}, ValueError, "Did you mean 'fbp'"),
        ({"projector": "astra:strips"}, ValueError, "Did you mean 'astra:strip'"),
        ({"method": "fbp", "lam": 0.1}, ValueError, "'fbp' does not use lam"),
        ({"mu": 0.1}, ValueError, "'edge' does not use mu.*'l1'"),
        ({"high": 0.1}, ValueError, "does not use high"),
        ({"init": np.zeros((3, 64, 64))}, ValueError, "does not use init"),
        ({"lam": 0.1, "strength": 2}, ValueError, "Give one"),
        ({"bounds": False, "method": "tv"}, ValueError, "does not use bounds"),
        ({"prox": lambda image, weight: None}, ValueError, "prox.* must return"),
        ({"mask": np.ones(5, bool)}, ValueError, "does not broadcast"),
        ({"mask": np.zeros(64, bool)}, ValueError, "every ray"),
        ({"num_gridx": 10**6, "num_gridy": 10**6}, MemoryError, "Lower num_gridx"),
        ({"memory_gb": 1e-5}, MemoryError, "Raise memory_gb"),
        ({"ndim": 4}, ValueError, "2, for slices, or 3"),
        ({"ndim": 3, "tomo": STACK[:, :2]}, ValueError, "at least 3 neighbouring rows"),
        ({"ndim": 3, "mask": np.zeros(64, bool)}, ValueError, "every ray"),
        ({"ndim": 3, "feature": np.ones((3, 3))}, ValueError, r"kernel\[None\]"),
        ({"ndim": 3, "feature": lambda row, column: row**2}, ValueError, "slice, row and column"),
        ({"feature": np.ones((3, 3, 3))}, ValueError, "needs ndim=3"),
        ({"feature": "gradient_slice"}, ValueError, "needs ndim=3"),
        ({"feature": tfr.GaussianKernel(1, (1, 0, 0))}, ValueError, "needs ndim=3"),
        ({"tomo": STACK.astype(complex)}, TypeError, "real"),
        ({"tomo": STACK * np.nan}, ValueError, "no finite value"),
        ({"tomo": STACK[:, :0]}, ValueError, "not empty"),
    ],
)
def test_bad_input_names_cause_and_remedy(options, kind, message):
    with pytest.raises(kind, match=message):
        tfr.reconstruct(**{"tomo": STACK, "theta": THETA, **options})


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_ray_without_a_value_is_filled_and_counted(value):
    broken = STACK.copy()
    broken[5, 2, 17] = value
    with pytest.warns(UserWarning, match="1 dead pixels"):
        filled = tfr.reconstruct(broken, THETA, method="fbp")
    assert distance(filled, tfr.reconstruct(STACK, THETA, method="fbp")) < 0.01
    assert np.isfinite(tfr.reconstruct(np.ma.masked_invalid(broken), THETA, method="fbp")).all()


def test_degrees_and_an_unused_sigma_get_a_warning():
    with pytest.warns(UserWarning, match="degrees"):
        tfr.reconstruct(SINOGRAM, np.rad2deg(THETA), method="fbp")
    with pytest.warns(UserWarning, match="does not use sigma"):
        tfr.filter_sinogram(SINOGRAM, THETA, feature="lowpass", sigma=2)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "<i8", "f2", ">f4", "f8"])
def test_any_dtype_and_layout_and_the_input_stays(dtype):
    whole = np.rint(STACK)
    given = np.asfortranarray(whole[::-1].astype(dtype))[::-1]
    given.flags.writeable = False
    result = tfr.reconstruct(given, THETA.tolist(), num_iter=5, projector="simd")
    assert result.dtype == np.float32
    np.testing.assert_array_equal(
        result, tfr.reconstruct(whole, THETA, num_iter=5, projector="simd")
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(is empty|half acquisition)")
@pytest.mark.parametrize("method", ["fbp", "l1", "tv", "edge"])
@pytest.mark.parametrize("ndim", [2, 3])
@given(sizes=st.tuples(*[st.integers(1, 12)] * 5), axis=st.floats(0, 1), turn=st.floats(0, 6.3))
def test_tiny_and_odd_shapes_give_finite_maps(method, ndim, sizes, axis, turn):
    views, rows, columns, height, width = sizes
    rows = max(rows, 3) if ndim == 3 else rows
    data = np.random.default_rng(views).random((views, rows, columns)) * np.arange(columns)
    result = tfr.reconstruct(
        data, np.linspace(0, turn, views), axis * columns, method=method, projector="simd",
        num_gridx=height, num_gridy=width, num_iter=None if method == "fbp" else 30, ndim=ndim,
    )  # fmt: skip
    assert result.shape == (rows, height, width)
    assert abs(result).max() < 100
