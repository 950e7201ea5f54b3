import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import truth

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

DISC = [phantoms.Ellipse(0, 0, 20, 20)]


@given(st.floats(-7, 7), st.floats(-np.pi, np.pi), st.floats(0, np.pi))
def test_an_edge_is_seen_if_a_ray_lies_in_it(first, azimuth, polar):
    theta = first + phantoms.half_turn(30, 70)
    x, y, z = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    miss = np.rad2deg(np.arcsin(abs(-x * np.sin(theta) + y * np.cos(theta)).min()))
    [[[seen]]] = tfr.visibility(np.reshape([z, -y, x], (3, 1, 1, 1)), theta)
    assert seen == 1 if miss < 5 else seen == 0 if miss > 13 else 0 <= seen <= 1


def test_what_is_seen_is_what_fbp_shows():
    theta = 0.4 + phantoms.half_turn(40, 80)
    exact = truth(phantoms.image(DISC, 64), "gradient")
    length, seen = np.hypot(*exact), tfr.visibility(exact, theta)
    shown = tfr.reconstruct(phantoms.sinogram(DISC, theta, 64), theta, method="fbp")[0]
    on_edge = length > 0.9 * length.max()
    assert np.median(shown[on_edge & (seen == 1)]) > 0.6 * length.max()
    assert np.median(shown[on_edge & (seen == 0)]) < 0.2 * length.max()
    assert not seen[length < 0.01 * length.max()].any()


def test_the_feature_leaves_out_the_views_that_are_masked():
    theta = phantoms.half_turn(36)
    sinogram, kept = phantoms.sinogram(DISC, theta, 64), theta < 2
    options = {"feature": ["gradient", "visibility"], "method": "fbp"}
    gradient, seen = tfr.reconstruct(sinogram, theta, mask=kept[:, None], **options)
    np.testing.assert_array_equal(seen, tfr.visibility(gradient, theta[kept]))
    assert tfr.visibility(gradient, theta).sum() > seen.sum()
