"""The blur of edges, as the spectrum of the views tells it."""

import numpy as np
import pytest
from scipy import ndimage
from support import THETA, error, noisy, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.preprocess.sinogram.blur import blur_variance, spectrum_of


@pytest.mark.parametrize("blur", [0, 0.8, 1.5])
def test_the_spectrum_tells_the_blur(blur):
    exact = phantoms.sinogram(phantoms.porous(90, 40, 1, [-1, 0.5]), phantoms.half_turn(60), 200)
    views = noisy(ndimage.gaussian_filter(exact, (0, blur)), 0.002)
    assert np.sqrt(blur_variance(spectrum_of(views))) == pytest.approx(blur, abs=0.3)


@pytest.mark.filterwarnings("error")
def test_sharp_edges_are_sharp_on_a_detector_of_any_width():
    for columns in range(8, 140):
        views = noisy(phantoms.sinogram(phantoms.pebble(columns), THETA, columns), 0.003)
        assert 0 <= blur_variance(spectrum_of(views)) < 0.15, columns


def test_55_columns_leave_a_band_of_the_spectrum_without_a_frequency():
    shapes = phantoms.pebble(55)
    result = tfr.reconstruct(phantoms.sinogram(shapes, THETA, 55), THETA, feature="log")
    assert error(result, truth(phantoms.image(shapes, 55), "log")) < 0.08
