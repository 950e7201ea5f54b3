import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import IMAGE, SINOGRAM, SIZE, THETA, Rod, astra_matrix, distance, error, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms
from tomopy_featrec.features import catalog
from tomopy_featrec.features.kernels import Kernel

DENSE = phantoms.half_turn(120)
DENSE_SINOGRAM = phantoms.sinogram(phantoms.pebble(SIZE), DENSE, SIZE)
SOBEL = np.outer([1, 2, 1], [1, 0, -1]) / 8


@given(sigma=st.floats(1.5, 5), rows=st.integers(0, 2), columns=st.integers(0, 2))
def test_gaussian_taps_equal_the_fourier_form(sigma, rows, columns):
    kernel = tfr.GaussianKernel(sigma, (rows, columns))
    assert distance(kernel.taps(THETA, 30), Kernel.taps(kernel, THETA, 30)) < 2e-3


@pytest.mark.parametrize("tapered", [False, True])
@given(bandwidth=st.floats(0.3, 1))
def test_band_limited_taps_equal_the_fourier_form(tapered, bandwidth):
    kernel = tfr.BandLimitedKernel(bandwidth, "laplacian", tapered)
    assert distance(kernel.taps([0.3], 12), Kernel.taps(kernel, [0.3], 12)) < 2e-2


def test_log_taps_equal_scipys():
    impulse = np.eye(41)[20]
    expected = ndimage.gaussian_filter1d(impulse, 2, order=2, truncate=10)
    assert distance(tfr.GaussianKernel(2, "laplacian").taps([1.0], 20)[0], expected) < 1e-6


@pytest.mark.parametrize(
    ("feature", "divisor"), [("lowpass_laplacian", 3), ("ramlak_laplacian", 12)]
)
def test_centre_taps_at_full_bandwidth(feature, divisor):
    filtered = tfr.filter_sinogram(np.eye(129)[64][None], [0], feature=feature)
    assert filtered[0, 64] == pytest.approx(-(np.pi**2) / divisor, rel=1e-3)


@pytest.mark.parametrize("feature", ["gaussian", "gradient_row", "gradient_col", "log"])
def test_filtered_data_are_the_line_integrals_of_the_feature(feature):
    image = phantoms.image(phantoms.pebble(30), 48)
    matrix = astra_matrix(THETA, 48)
    filtered = tfr.filter_sinogram(
        (matrix @ image.ravel()).reshape(-1, 48), THETA, feature=feature, sigma=2
    )
    assert distance(filtered.ravel(), matrix @ truth(image, feature, 2).ravel()) < 0.06


def test_filter_sinogram_keeps_the_layout():
    stack = np.stack([SINOGRAM, 2 * SINOGRAM], axis=1)
    gradient = tfr.filter_sinogram(stack, THETA, feature="gradient")
    swapped = tfr.filter_sinogram(
        stack.swapaxes(0, 1), THETA, feature="gradient", sinogram_order=True
    )
    assert gradient.shape == (2, *stack.shape)
    np.testing.assert_array_equal(gradient, swapped.swapaxes(1, 2))


@pytest.mark.parametrize("feature", ["gradient", "log", "lowpass_laplacian", "ramlak_laplacian"])
def test_unequal_borders_make_no_edge(feature):
    step = 5 + np.tanh((np.arange(101) - 50) / 4) * np.ones((len(THETA), 1))
    filtered = abs(tfr.filter_sinogram(step, THETA, feature=feature))
    assert filtered[..., [0, 1, -2, -1]].max() < 1e-3 * filtered.max()


@pytest.mark.parametrize("method", ["fbp", "l1", "tv", "edge"])
@pytest.mark.parametrize("shape", [(3, 3), (4, 7)])
def test_a_users_kernel_is_convolved_as_by_scipy(method, shape):
    kernel = SOBEL if shape == (3, 3) else np.outer([1, 3, 3, 1], [1, 3, 2, -2, -3, -1, 0])
    result = tfr.reconstruct(DENSE_SINOGRAM, DENSE, feature=kernel, method=method, projector="simd")
    assert error(result, ndimage.convolve(IMAGE, kernel)) < (0.1 if method == "edge" else 0.3)


def test_a_users_response_and_a_higher_derivative():
    def response(row, column):
        return -row * column * np.exp(-2 * (row**2 + column**2))

    expected = ndimage.gaussian_filter(IMAGE, 2, (1, 1))
    for result in tfr.reconstruct(
        SINOGRAM, THETA, feature=[response, tfr.GaussianKernel(2, (1, 1))]
    ):
        assert error(result, expected) < 0.08


@pytest.mark.parametrize("name", ["lowpass", "lowpass_laplacian", "ramlak_laplacian"])
def test_band_limited_features_match_the_filtered_slice(name):
    frequency = 2 * np.pi * np.fft.fftfreq(4 * SIZE)
    radius = np.hypot(frequency[:, None], frequency)
    gain = np.clip(1 - radius / (np.pi / 2), 0, 1) if "ramlak" in name else radius <= np.pi / 2
    gain = gain * (-(radius**2) if "laplacian" in name else 1)
    expected = np.fft.ifft2(np.fft.fft2(IMAGE, gain.shape) * gain).real[:SIZE, :SIZE]
    result = tfr.reconstruct(DENSE_SINOGRAM, DENSE, feature=name, bandwidth=0.5, projector="simd")
    assert error(result, expected) < 0.15


def test_the_image_keeps_the_finest_detail():
    image, smooth = tfr.reconstruct(
        DENSE_SINOGRAM, DENSE, feature=["image", tfr.GaussianKernel(0.5)], projector="simd"
    )
    assert error(image, IMAGE) < min(0.03, 0.6 * error(smooth, IMAGE))


def test_the_image_of_a_volume_keeps_a_layer_sharp():
    rod = Rod(rows=8, layer=4, balls=())
    image = tfr.reconstruct(rod.scan(noise=0.002), THETA, feature="image", ndim=3)
    assert image[:, 16:32, 16:32].mean((1, 2)) == pytest.approx([1] * 4 + [1.5] * 4, abs=0.05)


def test_a_registered_feature_works_by_name(monkeypatch):
    monkeypatch.setattr(catalog, "RECIPES", dict(catalog.RECIPES))
    tfr.register_feature("sobel", SOBEL)
    np.testing.assert_array_equal(
        tfr.filter_sinogram(SINOGRAM, THETA, feature="sobel"),
        tfr.filter_sinogram(SINOGRAM, THETA, feature=SOBEL.tolist()),
    )
    with pytest.raises(ValueError, match="overwrite=True"):
        tfr.register_feature("sobel", -SOBEL)
    with pytest.raises(ValueError, match="built-in"):
        tfr.register_feature("log", SOBEL, overwrite=True)
