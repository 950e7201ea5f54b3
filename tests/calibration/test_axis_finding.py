import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tomopy_featrec import phantoms
from tomopy_featrec.prepare import find_axis, line_integrals
from tomopy_featrec.scans import open_scan


def noisy(shapes, theta, center, noise, seed=0):
    exact = phantoms.sinogram(shapes, theta, 160, center)
    return exact + noise * exact.max() * np.random.default_rng(seed).standard_normal(exact.shape)


@given(st.integers(0, 999), st.floats(70, 90), st.floats(0, 6), st.sampled_from([180, -180, 360]))
def test_half_a_pixel_from_30_noisy_views(seed, center, first, degrees):
    theta = np.random.default_rng(seed).permutation(first + phantoms.half_turn(30, degrees))
    rock, grains = (phantoms.porous(60, 10, seed, [density, 0.5]) for density in (-1, 1))
    shapes = rock if seed % 2 else grains[1:]
    axis = find_axis(noisy(shapes, theta, center, 0.03, seed) + 5, theta)
    assert axis.reliable
    assert axis.center == pytest.approx(center, abs=0.5)


@pytest.mark.parametrize(
    ("radius", "views", "degrees", "center"),
    [(110, 60, 180, 84.3), (120, 60, 360, 21.7), (120, 61, 360, 140.2), (60, 40, 140, 77.7)],
    ids=["overhang", "axis at the left", "axis at the right", "wedge"],
)
def test_hard_scans(radius, views, degrees, center):
    theta = phantoms.half_turn(views, degrees)
    axis = find_axis(noisy(phantoms.porous(radius, 25, 1, [-1, 1]), theta, center, 0.01), theta)
    assert axis.reliable
    assert axis.center == pytest.approx(center, abs=0.5)


def test_says_when_the_data_cannot_tell():
    half, narrow, wedge = (phantoms.half_turn(30, degrees) for degrees in (180, 20, 120))
    assert not find_axis(np.zeros((30, 160)), half).reliable
    assert not find_axis(np.random.default_rng(0).standard_normal((30, 160)), half).reliable
    assert not find_axis(noisy(phantoms.pebble(140), narrow, 83, 0.02), narrow).reliable
    assert not find_axis(noisy(phantoms.pebble(300), wedge, 83, 0.02), wedge).reliable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published", "step"), [("tooth", 296, 6), ("lotus", 1108.5, 6), ("neutron", 245.5, 15)]
)
def test_few_views_of_measured_scans(shared_data, name, published, step):
    if name == "lotus":
        sinogram = scipy.io.loadmat(shared_data / "lotus.mat")["sino"].T
        theta = phantoms.half_turn(180)
    else:
        file, angles = (
            ("tooth.h5", None) if name == "tooth" else ("neutron360.tif", "0:360:inclusive")
        )
        scan = open_scan(shared_data / file, angles=angles)
        sinogram, theta = line_integrals(*scan.read(slice(0, 1)))[0][:, 0], scan.theta
    full = find_axis(sinogram, theta).center
    assert full == pytest.approx(published, abs=1.5)
    for first in (0, step // 2):
        few = find_axis(sinogram[first::step], theta[first::step])
        assert few.reliable
        assert few.center == pytest.approx(full, abs=1)
