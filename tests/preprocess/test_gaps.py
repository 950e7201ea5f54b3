import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tomopy_featrec.preprocess.sinogram.gaps import fill_excluded
from tomopy_featrec.preprocess.sinogram.loops import correlated

SEEDS = st.integers(0, 1000)


@given(seed=SEEDS, columns=st.integers(1, 30), share=st.floats(0, 1))
def test_gaps_are_filled_as_numpy_interpolates(seed, columns, share):
    rng, column = np.random.default_rng(seed), np.arange(columns)
    views, measured = rng.normal(size=(6, columns)).astype("f4"), rng.random((6, columns)) < share
    filled = fill_excluded(np.where(measured, views, np.nan), measured)
    for found, view, good in zip(filled, views, measured, strict=True):
        expected = np.interp(column, column[good], view[good]) if good.any() else 0
        np.testing.assert_allclose(found, expected, atol=1e-14)


@given(seed=SEEDS, columns=st.integers(9, 40))
def test_the_taps_are_applied_as_numpy_correlates(seed, columns):
    rng = np.random.default_rng(seed)
    views, taps = rng.normal(size=(3, columns)), rng.normal(size=9) * (rng.random(9) < 0.7)
    expected = [np.correlate(view, taps) for view in views]
    np.testing.assert_allclose(correlated(views, taps), expected, atol=1e-13)
