"""``exposure_angle``, against views that are the exact mean over each exposure."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import IMAGE, SHAPES, SIZE, error, noisy, swept, truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

THETA = phantoms.half_turn(14)
SMEARED = swept(SHAPES, THETA, THETA[1])


@pytest.mark.parametrize(
    ("method", "feature", "projector", "share"),
    [
        ("edge", "log", "simd", 0.5),
        ("edge", "gradient", "astra", 0.5),
        ("edge", "log", "astra:strip", 0.6),
        ("tv", "gaussian", "simd", 0.85),
        ("l1", "gaussian", "simd", 0.98),
    ],
)
def test_the_smear_is_undone(method, feature, projector, share):
    options = {"feature": feature, "method": method, "projector": projector}
    ignored, modelled = (
        error(
            tfr.reconstruct(SMEARED, THETA, exposure_angle=angle, **options), truth(IMAGE, feature)
        )
        for angle in (0, THETA[1])
    )
    assert modelled < share * ignored


@pytest.mark.parametrize(
    ("theta", "columns", "center"),
    [
        pytest.param(phantoms.half_turn(12, 130), SIZE, 32, id="wedge"),
        pytest.param(phantoms.half_turn(27, 360), 44, 11, id="half acquisition"),
        pytest.param(phantoms.half_turn(14)[::-1], SIZE, 33.3, id="backwards"),
    ],
)
def test_other_geometries_with_a_mask(theta, columns, center):
    views = noisy(swept(SHAPES, theta, theta[1] - theta[0], columns, center), 0.002)
    mask = np.arange(columns) != 27
    options = {"feature": "log", "num_gridx": SIZE, "num_gridy": SIZE, "projector": "simd"}
    ignored, modelled = (
        tfr.reconstruct(views, theta, center, mask=mask, exposure_angle=angle, **options)
        for angle in (0, theta[1] - theta[0])
    )
    assert error(modelled, truth(IMAGE, "log")) < 0.7 * error(ignored, truth(IMAGE, "log"))


@pytest.mark.slow
@pytest.mark.parametrize("blur", [0, 1])
def test_the_smear_of_a_wide_sample_is_not_taken_for_its_own_blur(blur):
    shapes, theta = phantoms.porous(100, 90, 3, [-1, 0.5]), phantoms.half_turn(44)
    views = gaussian_filter(swept(shapes, theta, theta[1], 96), (0, blur))[:, 8:-8]
    result = tfr.reconstruct(views, theta, feature="log", exposure_angle="step", projector="simd")
    expected = truth(gaussian_filter(phantoms.image(shapes, 112), blur), "log")[16:-16, 16:-16]
    is_seen = np.hypot(*np.mgrid[:80, :80] - 39.5) < 40
    gain = (result[0] * expected)[is_seen].sum() / (expected**2)[is_seen].sum()
    assert gain == pytest.approx(1, abs=0.06)


def test_step_is_the_angle_between_views_and_zero_is_a_step_scan():
    def solved(angle, **options):
        return tfr.reconstruct(SMEARED, THETA, exposure_angle=angle, projector="simd", **options)

    np.testing.assert_allclose(solved("step"), solved(THETA[1]), atol=1e-4)
    np.testing.assert_array_equal(solved(0, method="fbp"), solved(None, method="fbp"))


@pytest.mark.parametrize(
    ("views", "angle", "message"),
    [
        (14, 180 / 14, "is in radians"),
        (900, 0.2, "is in radians"),
        (14, "half", "radians or 'step'"),
        (14, np.nan, "finite"),
    ],
)
def test_an_angle_that_cannot_be_right_is_refused(views, angle, message):
    with pytest.raises(ValueError, match=message):
        tfr.reconstruct(np.ones((views, 16)), phantoms.half_turn(views), exposure_angle=angle)


def test_fbp_refuses_it_and_overlapping_exposures_get_a_warning():
    with pytest.raises(ValueError, match="does not use exposure_angle"):
        tfr.reconstruct(SMEARED, THETA, method="fbp", exposure_angle=0.1)
    with pytest.warns(UserWarning, match="interlaced"):
        tfr.reconstruct(SMEARED, THETA, exposure_angle=2 * THETA[1], num_iter=2)
