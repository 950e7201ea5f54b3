import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from tomopy_featrec.preprocess.sinogram.medians import median, running_median


@given(rows=st.integers(1, 9), columns=st.integers(5, 30), axis=st.sampled_from([None, 0, 1]))
def test_the_quick_medians_are_numpys_and_scipys(rows, columns, axis):
    values = np.random.default_rng(columns).normal(size=(rows, columns)).astype(np.float32)
    np.testing.assert_array_equal(median(values, axis), np.median(values, axis), strict=True)
    for ours, scipys in (("reflect", "mirror"), ("symmetric", "reflect")):
        expected = ndimage.median_filter(values, (1, 9), mode=scipys)
        np.testing.assert_array_equal(running_median(values, 4, ours), expected)
