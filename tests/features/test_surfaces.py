"""Edges of volumes."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import THETA, Rod, noisy, truth_3d

import tomopy_featrec as tfr
from tomopy_featrec.features.edges.detectors import Canny
from tomopy_featrec.features.edges.levels import Levels
from tomopy_featrec.features.edges.linking import link_in_place
from tomopy_featrec.machine.team import Team

ROD = Rod(rows=32, layer=26, balls=((9, -3, 2, 6.3, -1),))
DETECTORS = {
    "canny": lambda volume: tfr.canny(truth_3d(volume, "gradient")),
    "log_edges": lambda volume: tfr.zero_crossings(truth_3d(volume, "log"), ndim=3),
}


def assert_shows_the_rod(edges):
    at, x, y, radius, _ = ROD.balls[0]
    slices, rows, columns = np.indices(edges.shape)
    off = np.sqrt((slices - at) ** 2 + (23.5 - rows - y) ** 2 + (columns - 23.5 - x) ** 2) - radius
    inside = np.hypot(rows - 23.5, columns - 23.5) < 11.5
    assert ndimage.distance_transform_edt(~edges)[abs(off) < 0.3].max() < 1.5  # poles too
    assert (edges[25:27].sum(0) == 1)[inside[0]].mean() > 0.99  # a tie may go to neither
    assert not edges[inside & (abs(off) > 1.2) & (abs(slices - 25.5) > 1)].any()


@pytest.mark.slow
@pytest.mark.parametrize("feature", DETECTORS)
def test_a_pore_is_closed_and_a_flat_layer_is_seen(feature):
    assert_shows_the_rod(DETECTORS[feature](ROD.volume()))
    assert_shows_the_rod(tfr.reconstruct(ROD.scan(), THETA, feature=feature, ndim=3) > 0)


def test_one_call_equals_the_two_steps():
    features = ["gradient", "canny", "log", "log_edges"]
    gradient, edges, log, crossings = tfr.reconstruct(ROD.scan(), THETA, feature=features, ndim=3)
    np.testing.assert_array_equal(edges, tfr.canny(gradient))
    np.testing.assert_array_equal(crossings, tfr.zero_crossings(log, ndim=3))


@pytest.mark.slow
@pytest.mark.parametrize("feature", DETECTORS)
def test_a_faint_part_keeps_its_edges_and_air_has_none(feature):
    one = Rod(rows=1, layer=9, balls=()).scan(noise=0)
    scan = noisy(one * np.repeat([0, 1, 0.1], 14)[:, None], 0.002)
    counts = tfr.reconstruct(scan, THETA, feature=feature, ndim=3).sum((1, 2))
    assert not counts[:12].any()
    assert counts[34:] == pytest.approx(counts[21], rel=0.15)


def test_specks_in_the_air_above_a_sample_are_no_edges_but_a_faint_ball_there_is():
    rng, (z, y, x) = np.random.default_rng(0), np.indices((48, 96, 96))
    from_ball = np.sqrt((z - 12) ** 2 + (y - 48) ** 2 + (x - 48) ** 2) - 9
    volume = (np.hypot(y - 48, x - 48) < 36) * (z > 30) + 0.08 * (from_ball < 0)
    specks = (rng.random(z.shape) < 0.003) * rng.exponential(0.25, z.shape)
    edges = tfr.canny(truth_3d(volume + rng.normal(0, 0.03, z.shape) + specks, "gradient"))
    is_on_ball = abs(from_ball) < 1.5
    assert edges[is_on_ball].sum() > 4 * np.pi * 9**2
    assert edges[~is_on_ball & (z < 25)].mean() < 0.002


@pytest.mark.parametrize("method", ["edge", "l1", "tv", "fbp"])
@pytest.mark.filterwarnings("ignore:.*is empty")
def test_a_volume_of_noise_has_no_edges(method):
    air = 0.05 + 0.01 * np.random.default_rng(1).normal(size=(len(THETA), 9, 64))
    assert not np.any(tfr.reconstruct(air, THETA, feature=list(DETECTORS), method=method, ndim=3))


@given(seed=st.integers(0, 99), slices=st.integers(1, 30), filled=st.floats(0.02, 0.2))
def test_hysteresis_across_blocks_equals_that_of_the_whole(seed, slices, filled):
    rng = np.random.default_rng(seed)
    strengths = rng.random((slices, 9, 8)) * (rng.random((slices, 9, 8)) < filled)
    expected = ndimage.binary_propagation(strengths > 0.97, np.ones((3, 3, 3)), strengths > 0.1)
    with closing(Team(3)) as team:
        link_in_place(Canny(0.1, 0.97), strengths, np.zeros((slices, len(Levels._fields))), team)
    np.testing.assert_array_equal(strengths, expected)
