import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tomopy_featrec as tfr
from tomopy_featrec.angles import coverage, is_full_turn, view_weights
from tomopy_featrec.phantoms import half_turn


@given(views=st.integers(4, 200), start=st.floats(-300, 300), turns=st.integers(1, 4))
def test_even_views_share_the_half_turn_equally(views, start, turns):
    theta = start + half_turn(views, 180 * turns)
    if views // np.gcd(views, turns) > 1:
        np.testing.assert_allclose(view_weights(theta), np.pi / views, rtol=1e-6)


def test_a_repeated_direction_is_shared():
    weights = view_weights(np.linspace(0, np.pi, 19).astype(np.float32))
    np.testing.assert_allclose(np.rad2deg(weights), [5, *[10] * 17, 5], rtol=1e-4)


@given(start=st.floats(0, 6), degrees=st.floats(40, 160))
def test_a_wedge_goes_to_no_view(start, degrees):
    theta = start + half_turn(40, degrees)
    np.testing.assert_allclose(view_weights(theta), np.deg2rad(degrees) / 40, rtol=1e-6)


def test_coarse_steps_are_no_wedge():
    theta = np.deg2rad(np.concatenate([np.arange(0, 60, 1.0), np.arange(60, 180, 12.0)]))
    assert coverage(theta) == pytest.approx(np.pi)


@pytest.mark.parametrize(("degrees", "expected"), [(180, False), (300, False), (360, True)])
def test_full_turn(degrees, expected):
    assert is_full_turn(half_turn(31, degrees)) == expected


def test_the_papers_sampling_condition():
    assert tfr.views_needed(300, 0) == 472
    needed = tfr.views_needed(200, 2)
    assert tfr.fbp_suffices(half_turn(needed), 200, 2)
    assert not tfr.fbp_suffices(half_turn(needed // 2), 200, 2)
    assert not tfr.fbp_suffices(half_turn(10 * needed, 150), 200, 2)


def test_a_lone_view_does_not_hide_a_wedge():
    theta = np.deg2rad([*range(120), 150])
    np.testing.assert_allclose(np.rad2deg(view_weights(theta)), 1)


def test_a_full_turn_may_lack_a_few_views():
    assert is_full_turn(half_turn(120, 360)[3:])
