"""The compiled loops of the detectors, against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tomopy_featrec.features.edges.levels import largest_within
from tomopy_featrec.features.edges.loops import gradient_lengths, ridge_strengths

sizes = st.integers(1, 20)


@given(rows=sizes, columns=sizes, reach=st.integers(0, 25))
def test_the_largest_value_nearby(rows, columns, reach):
    values = np.random.default_rng(rows).normal(size=(2, rows, columns))
    expected = ndimage.maximum_filter(values, 2 * reach + 1, mode="nearest", axes=(1, 2))
    np.testing.assert_array_equal(largest_within(values, reach), expected)


@given(rows=sizes, columns=sizes, ndim=st.sampled_from([2, 3]))
def test_ridges_are_the_maxima_along_the_gradient(rows, columns, ndim):
    middle = ndim - 2
    window = np.random.default_rng(rows).normal(size=(ndim, 2 * middle + 1, rows, columns))
    lengths = np.linalg.norm(window, axis=0)
    np.testing.assert_allclose(gradient_lengths(window), lengths)
    place = np.indices(lengths.shape, float)[:, middle]
    step = np.zeros_like(place)
    step[-ndim:] = window[:, middle] / abs(window[:, middle]).max(axis=0)
    beside = [
        ndimage.map_coordinates(lengths, place + k * step, order=1, mode="nearest") for k in (1, -1)
    ]
    own = lengths[middle]
    is_ridge = (own > 0.8) & (own > beside[0] - 1e-9) & (own > beside[1] + 1e-9)
    np.testing.assert_array_equal(ridge_strengths(window, lengths, 0.8), own * is_ridge)
